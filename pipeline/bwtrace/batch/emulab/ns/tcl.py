"""Runs an NS file in a process of its own, inside Tcl's safe interpreter, with Emulab's commands stubbed."""

import shutil
import subprocess
import sys
from functools import cache
from importlib.resources import files

from bwtrace.batch.emulab.ns.calls import Call, NotUnderstoodError

_SECONDS, _BYTES = 5.0, 512 << 20  # the largest experiments need a small part of either
_GRACE_S = 5  # Tcl checks its limit between commands, and one command may be slow
_SHELLS = ("tclsh", "tclsh8.6", "tclsh9.0")
_PYTHONS_OWN = "import sys, tkinter; tkinter.Tcl().evalfile(sys.argv[1])"


@cache
def interpreter() -> tuple[str, ...] | None:
    """The first command that works: a Tcl shell, or the Tcl that Python's tkinter brings."""
    shells = [(shell,) for name in _SHELLS if (shell := shutil.which(name))]
    for command in [*shells, (sys.executable, "-I", "-c", _PYTHONS_OWN)]:
        try:
            calls("", command)
        except (NotUnderstoodError, OSError):
            continue
        return command
    return None


def calls(text: str, command: tuple[str, ...]) -> list[Call]:
    sandbox, pipe = str(files(__package__) / "sandbox.tcl"), subprocess.PIPE
    with subprocess.Popen([*command, sandbox], stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as process:
        try:
            _limit_memory(process.pid)  # it waits for its input, so this is in time
            output, _ = process.communicate(f"{_SECONDS}\n{text}".encode(), _SECONDS + _GRACE_S)
        except subprocess.TimeoutExpired:
            output = b"error\x1etime limit exceeded"
        finally:
            process.kill()
    status, *records = output.decode(errors="replace").split("\x1e")
    if status != "ok":
        cause = records[0].partition("\n")[0] if records else f"it needs more than {_BYTES >> 20} MB"
        raise NotUnderstoodError(f"cannot be run ({cause})")
    return [Call(result, tuple(words)) for result, *words in (record.split("\x1f") for record in records)]


def _limit_memory(pid: int) -> None:
    if sys.platform == "linux":
        import resource

        for limit, most in ((resource.RLIMIT_AS, _BYTES), (resource.RLIMIT_CORE, 0)):
            resource.prlimit(pid, limit, (most, most))
