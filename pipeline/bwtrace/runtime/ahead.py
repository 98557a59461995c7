"""On the first run, compiles the kernels of the later steps on a spare core, while the readers compile here."""

import atexit
import subprocess
import sys
from contextlib import suppress
from typing import Literal

from bwtrace.runtime.process import cores

_LONGEST_WAIT_S = 60

_READERS, _REHEARSAL = "bwtrace.read.", "bwtrace.jobs.rehearsal"

# The kernels that are worth waiting for. Each rehearsal takes about as long as the readers and all the others do.
_REHEARSED = {"tcp": ("bwtrace.timing.tcp.",), "probes": ("bwtrace.estimators.own.curve.", "bwtrace.stages.")}

_is_allowed, _traffic = False, "probes"
_compiling: "subprocess.Popen[bytes] | None" = None


def allow() -> None:
    """Only a command may start another process."""
    global _is_allowed
    _is_allowed = True


def expect(traffic: Literal["tcp", "probes"]) -> None:
    """A wrong guess costs only time."""
    global _traffic
    _traffic = traffic


def has_compiled(module: str) -> bool:
    """For a kernel that the cache lacks: whether to look again, having waited for the other core.

    A failure there costs only time, since whatever is missing is compiled here.
    """
    global _compiling
    if module.startswith(_REHEARSED[_traffic]):
        with suppress(subprocess.TimeoutExpired):
            return _compiling is not None and _compiling.wait(_LONGEST_WAIT_S) == 0
    elif module.startswith(_READERS) and _is_allowed and not _compiling and cores() > 1:
        with suppress(OSError):
            command, quiet = [sys.executable, "-P", "-m", _REHEARSAL, _traffic], subprocess.DEVNULL
            _compiling = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
            atexit.register(_compiling.kill)
    return False
