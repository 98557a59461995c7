"""Sets up the command's own process. None of this is done to a program that imports bwtrace."""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress
from typing import NoReturn

_IMPORTED_OBJECTS = 500_000
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # mallopt(3)


def tune() -> None:
    """Call before numpy and polars are imported."""
    # Imports make many objects and no garbage, so the first collection is put off until they are over.
    usual = gc.get_threshold()
    gc.set_threshold(_IMPORTED_OBJECTS)
    gc.callbacks.append(lambda phase, _: gc.set_threshold(*usual))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # no matrix here is large enough for its threads
    # Each piece of a long trace needs the same scratch memory. Getting it anew from the system takes longer
    # than the work that is done in it.
    if sys.platform == "linux":
        with suppress(AttributeError):  # not glibc
            for option, size in ((_MMAP_THRESHOLD, 32 << 20), (_TRIM_THRESHOLD, 128 << 20), (_TOP_PAD, 16 << 20)):
                ctypes.CDLL(None).mallopt(option, size)


def leave(status: int) -> NoReturn:
    """Exit without freeing every object, which takes as long as a small analysis."""
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except (OSError, ValueError):
            status = status or 1
    os._exit(status)
