"""On the first run, compiles the kernels of a later step on a spare core, while the early ones compile here."""

import atexit
import subprocess
import sys
from contextlib import suppress

from bwtrace.runtime.process import cores

_LONGEST_WAIT_S = 60

_package: str | None = None
_compiling: "subprocess.Popen[bytes] | None" = None


def allow(package: str) -> None:
    """Running this package must compile its kernels. That is done only once another kernel is missing."""
    global _package
    _package = package


def has_compiled(module: str) -> bool:
    """For a kernel that the cache lacks: whether to look again, having waited for the other core.

    A failure there costs only time, since whatever is missing is compiled here.
    """
    global _compiling
    if _package and module.startswith(_package):
        with suppress(subprocess.TimeoutExpired):
            return _compiling is not None and _compiling.wait(_LONGEST_WAIT_S) == 0
    elif _package and not _compiling and cores() > 1:
        with suppress(OSError):
            command, quiet = [sys.executable, "-P", "-m", _package], subprocess.DEVNULL
            _compiling = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
            atexit.register(_compiling.kill)  # a trace of TCP never waits for it
    return False
