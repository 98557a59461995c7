"""Ends the command's process."""

import atexit
import errno
import os
import sys
from contextlib import suppress
from typing import NoReturn

from bwtrace.tables.errors import cause_of

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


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
