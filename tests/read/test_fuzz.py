import os
import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.mark.slow
def test_damaged_files_are_read_or_refused(tmp_path):
    # Bounds checks are compiled in, so the kernels need a process and a cache of their own.
    env = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "tests.read.fuzz", "12"]
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert min(map(int, done.stdout.split())) > 10
