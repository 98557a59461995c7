"""The compile cache only ever costs time."""

import os
import subprocess
import sys

import pytest

KERNEL = """
import numpy as np
from bwtrace.runtime.compiled import kernel
from parts import FACTOR, Pair, added

@kernel
def run(pair):
    return FACTOR * added(pair.first[0])

print(run(Pair(np.array([1]), np.array([5]))), sum(run.stats.cache_hits.values()))
"""
PARTS = """
from collections import namedtuple
from bwtrace.runtime.compiled import helper

FACTOR, Pair = 10, namedtuple("Pair", "first second")

@helper
def added(number):
    return number + 1
"""


def printed(folder, before=""):
    """The kernel's result, and whether it came from the cache."""
    (folder / "start.py").write_text(f"{before}\nimport main")
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.check_output([sys.executable, folder / "start.py"], env=env, text=True).split()


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "main.py").write_text(KERNEL)
    (tmp_path / "parts.py").write_text(PARTS)
    return tmp_path


@pytest.mark.slow
def test_a_kernel_does_not_outlive_what_it_uses(folder):
    assert [printed(folder), printed(folder)] == [["20", "0"], ["20", "1"]]
    parts = PARTS
    for old, new, result in (("+ 1", "+ 2", "30"), ("= 10", "= 100", "300"), ("first second", "second first", "700")):
        (folder / "parts.py").write_text(parts := parts.replace(old, new))
        assert printed(folder) == [result, "0"]


@pytest.mark.slow
def test_a_damaged_file_is_replaced(folder):
    printed(folder)
    (file,) = folder.rglob("*.nbc")
    whole = file.read_bytes()
    middle = len(whole) // 2
    for damaged in (b"", whole[:middle], whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]):
        file.write_bytes(damaged)
        assert printed(folder) == ["20", "0"]
    assert printed(folder) == ["20", "1"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_cache_stops_nothing(folder):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert printed(folder, limit) == ["20", "0"]
    assert [file for file in (folder / "cache").rglob("*") if file.is_file()] == []
