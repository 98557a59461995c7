"""A table of probes as delimited text."""

from typing import cast

from bwtrace.read.source import Source
from bwtrace.read.tabular.columns import meaning
from bwtrace.read.tabular.delimited import Header, header, rows_below
from bwtrace.read.tabular.probe_table import probes_from
from bwtrace.read.text import lines
from bwtrace.tables.spool.spool import Spool


def _score(names: list[str]) -> int:
    known = {meaning(name)[0] for name in names} - {None}
    return len(known) if len(known) >= 2 and known & {"send", "recv"} else 0


def recognises(head: bytes) -> bool:
    return header(head, _score) is not None


def read(source: Source, warnings: list[str]) -> Spool:
    top = cast(Header, header(source.head, _score))
    pieces = rows_below(source, top, lines(source, warnings, trimmed=False))
    return probes_from(source, top.names, pieces, "line", warnings, commas_separate=top.separator == ",")
