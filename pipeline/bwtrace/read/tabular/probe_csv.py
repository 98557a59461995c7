"""A table of probes as delimited text."""

import polars as pl

from bwtrace.read.source import Source
from bwtrace.read.tabular.delimited import header, read_table
from bwtrace.read.tabular.probe_table import meaning, probes_from
from bwtrace.read.text import decode


def _score(names: list[str]) -> int:
    known = {meaning(name)[0] for name in names} - {None}
    return len(known) if len(known) >= 2 and known & {"send", "recv"} else 0


def recognises(head: bytes) -> bool:
    return header(decode(head), _score) is not None


def read(source: Source, warnings: list[str]) -> pl.DataFrame:
    return probes_from(source, *read_table(source, _score, warnings), "line", warnings)
