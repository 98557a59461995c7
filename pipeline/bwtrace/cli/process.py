"""Sets up the command's own process. None of this is done to a program that imports bwtrace."""

import atexit
import ctypes
import errno
import gc
import os
import sys
from contextlib import suppress
from typing import NoReturn

from bwtrace.tables.errors import cause_of

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_IMPORTED_OBJECTS = 500_000
# For mallopt(3): M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_THRESHOLD and M_ARENA_MAX.
_MALLOC_OPTIONS = {-1: 128 << 20, -2: 16 << 20, -3: 32 << 20, -8: 1}
_JEMALLOC_OPTIONS = "dirty_decay_ms:5000,muzzy_decay_ms:5000"  # polars has its own allocator


def tune() -> None:
    """Call before numpy and polars are imported."""
    # Imports make many objects and no garbage, so the first collection is put off until they are over.
    usual = gc.get_threshold()
    gc.set_threshold(_IMPORTED_OBJECTS)
    gc.callbacks.append(lambda phase, _: gc.set_threshold(*usual))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # no matrix here is large enough for its threads
    # Each piece of a long trace needs the same scratch memory. Getting it anew from the system takes longer
    # than the work that is done in it, so it is kept, in one pool for all threads.
    os.environ.setdefault("_RJEM_MALLOC_CONF", _JEMALLOC_OPTIONS)
    if sys.platform == "linux":
        with suppress(AttributeError):  # not glibc
            for option, value in _MALLOC_OPTIONS.items():
                ctypes.CDLL(None).mallopt(option, value)


def report_lost_output(problem: OSError) -> None:
    with suppress(OSError):
        cause = cause_of(problem)
        print(f"bwtrace: {problem.filename or 'standard output'}: cannot be written: {cause}", file=sys.stderr)


def leave(status: int, flush: bool = True) -> NoReturn:
    """Exit without freeing every object, which takes as long as a small analysis."""
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr) if flush else (sys.stderr,):
        try:
            stream.flush()
        except (OSError, ValueError) as problem:
            status = status or 1
            if isinstance(problem, OSError) and problem.errno in NO_ROOM:
                report_lost_output(problem)
    os._exit(status)
