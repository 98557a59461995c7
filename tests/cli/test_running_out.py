"""A full disk, too little memory, and a numba that has changed inside."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from bwtrace.runtime import memory
from tests.support import SWEEP, run
from tests.test_long_traces import pieces_of

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits and /dev/full")


def command(*arguments, before="", **options):
    program = f"{before}\nfrom bwtrace.cli.app import main\nmain()"
    return subprocess.run(
        [sys.executable, "-B", "-c", program, *arguments], stderr=subprocess.PIPE, text=True, **options
    )


def complaints(done):
    return [line for line in done.stderr.splitlines() if "compiling" not in line]


@pytest.mark.parametrize("arguments", [["analyze", SWEEP], ["analyze", SWEEP, "--json"], ["--version"]])
def test_full_standard_output(arguments):
    with Path("/dev/full").open("w") as full:
        done = command(*arguments, stdout=full)
    assert done.returncode == 1
    assert complaints(done) == ["bwtrace: standard output: cannot be written: no space left on device"]


@pytest.mark.parametrize("arguments", [["analyze", SWEEP, "--out", "."], ["packets", SWEEP, "-o", "packets.parquet"]])
def test_a_file_that_cannot_grow_leaves_the_old_one(arguments, tmp_path):
    run("analyze", SWEEP)  # so that no kernel is left to compile and store
    (tmp_path / "packets.parquet").write_text("earlier")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))"
    done = command(*arguments, before=limit, cwd=tmp_path, stdout=subprocess.DEVNULL)
    assert (done.returncode, complaints(done)) == (1, ["bwtrace: packets.parquet: cannot be written: file too large"])
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("packets.parquet", "earlier")]


def test_a_simulation_that_cannot_fit_is_refused(tmp_path):
    probes = '[probes]\npattern = "stream"\nrates = ["500M"]\nlength = 1000000\nrepeats = 48\n'
    (tmp_path / "large.toml").write_text('[[link]]\ncapacity = "1G"\n' + probes)
    limit = "import resource; resource.setrlimit(resource.RLIMIT_DATA, (6 * 10**9, 6 * 10**9))"
    done = command("simulate", "large.toml", "-o", "out", before=limit, cwd=tmp_path)
    assert done.returncode == 1
    assert [line.startswith("bwtrace: large.toml: there is not enough memory") for line in complaints(done)] == [True]


def test_a_trace_that_must_be_held_whole_and_cannot_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 1000)
    with pieces_of(2000):
        done = run("replay", SWEEP, "--delay", "1ms")
    assert (done.exit_code, "not enough memory" in done.stderr) == (1, True)


def test_kernels_run_and_are_kept_without_numbas_private_parts(tmp_path):
    (tmp_path / "changed.py").write_text(
        "import numba.core.caching as caching, numba.core.cpu as cpu, numpy as np\n"
        "loader = caching.Cache._load_overload\n"
        "del caching.Cache._load_overload\n"
        "caching.Cache.load_overload = lambda self, key, context: context.refresh() or loader(self, key, context)\n"
        "del cpu.CPUTargetOptions\n"
        "from bwtrace.timing.keys import _find, partners\n"
        "print(partners(np.array([7, 9]), np.array([9]))[0].tolist(), sum(_find.stats.cache_hits.values()))\n"
    )
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = [subprocess.check_output([sys.executable, tmp_path / "changed.py"], env=env, text=True) for _ in range(2)]
    assert printed == ["[-1, 0] 0\n", "[-1, 0] 1\n"]
