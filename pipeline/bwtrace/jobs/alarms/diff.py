"""`bwtrace diff`: the latest measurements of two inputs, path by path."""

from bwtrace.jobs.alarms.latest import latest
from bwtrace.tables.errors import UsageError
from bwtrace.verdict.alarms.pairing import Pairing, paired
from bwtrace.verdict.alarms.readings import OTHER


def compared(
    before: str, after: str, src: str | None, dst: str | None, port: int | None, label: str | None
) -> tuple[Pairing, list[str]]:
    """With the warnings about both."""
    if before == after == "-":
        raise UsageError("only one of the two can be standard input")
    sides = [(name, latest([name], src, dst, label, port=port)) for name in (before, after)]
    warnings = [words if name in words else f"{name}: {words}" for name, side in sides for words in side.warnings]
    busy = [name for name, side in sides if any(path["src"] == OTHER for path in side.paths)]
    warnings += [f"{name}: a dataset lacks a busy capture's lesser paths; name the capture for those" for name in busy]
    return paired(*(side.paths for _, side in sides)), list(dict.fromkeys(warnings))
