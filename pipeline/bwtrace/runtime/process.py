"""Sets up a process that is bwtrace's own. None of this is done to a program that imports bwtrace."""

import ctypes
import gc
import os
import signal
import sys
from contextlib import suppress

_IMPORTED_OBJECTS = 500_000
# For mallopt(3): M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_THRESHOLD and M_ARENA_MAX.
_MALLOC_OPTIONS = {-1: 128 << 20, -2: 16 << 20, -3: 32 << 20, -8: 1}
_JEMALLOC_OPTIONS = "dirty_decay_ms:5000,muzzy_decay_ms:5000,narenas:1"  # polars has its own allocator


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


def interrupt_once() -> None:
    """Call after polars is imported. Its own hook would raise a second KeyboardInterrupt for the same Ctrl-C."""
    if handler := signal.getsignal(signal.SIGINT):
        with suppress(ValueError):  # not the main thread
            signal.signal(signal.SIGINT, handler)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
