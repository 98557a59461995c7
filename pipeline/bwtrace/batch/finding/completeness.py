"""Tells which files of a watched folder their writer is done with."""

import signal
import sys
import time
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from bwtrace.batch.finding import rotation
from bwtrace.batch.finding.entries import Entry

_SETTLED_S = 1.0  # for a file that has a successor
_QUIET_S = 10.0  # for the newest: some writers close a file between writes
_LONGEST_PERIOD_S = 86_400


class Completeness:
    def __init__(self) -> None:
        self._first_seen_s: dict[Entry, float] = {}  # an entry changes with its file
        self._complete: set[Entry] = set()

    def among(self, found: list[Entry]) -> set[Entry]:
        """Call it at intervals. A file is never complete at the first sight of it."""
        now_s, known = time.monotonic(), self._first_seen_s
        self._first_seen_s = {entry: known.get(entry, now_s) for entry in found}
        self._complete &= set(found)
        if len(self._complete) == len(found):
            return set(self._complete)
        for parts in rotation.captures(found).values():
            in_order = sorted(parts, key=lambda entry: entry.modified_ns or 0)
            for entry in set(parts) & known.keys() - self._complete:
                quiet_s = max(now_s - known[entry], time.time() - (entry.modified_ns or 0) / 1e9)
                if quiet_s >= _SETTLED_S and quiet_s >= _patience_s(entry, in_order):
                    self._complete.add(entry)
        return set(self._complete)


def _patience_s(entry: Entry, parts: list[Entry]) -> float:
    """tcpdump holds packets back, so a file that it is writing may not change for as long as it is open."""
    if is_open := is_open_for_writing(entry.file):
        return float("inf")
    if entry != parts[-1]:
        return 0
    periods_s = [((b.modified_ns or 0) - (a.modified_ns or 0)) / 1e9 for a, b in pairwise(parts[-3:])]
    return _QUIET_S + (min(max(periods_s, default=0), _LONGEST_PERIOD_S) if is_open is None else 0)


def is_open_for_writing(file: Path) -> bool | None:
    """Linux grants a read lease only if no process has it so. None if it will not say, as of another user's file."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError), file.open("rb") as stream:
            fcntl.fcntl(stream, fcntl.F_SETSIG, signal.SIGURG)  # should a writer come just now; SIGIO would be fatal
            try:
                fcntl.fcntl(stream, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            except BlockingIOError:
                return None if _is_remote(file) else True
            return False
    return None


def _is_remote(file: Path) -> bool:
    """NFS and SMB refuse leases that their server has not granted, whether or not the file is open."""
    real, kind, deepest = file.resolve(), "", -1
    for line in Path("/proc/self/mounts").read_text(errors="replace").splitlines():
        _, place, its_kind, *_ = line.split()
        if real.is_relative_to(place.replace(r"\040", " ")) and len(place) >= deepest:
            kind, deepest = its_kind, len(place)
    return kind.startswith(("nfs", "cifs", "smb"))
