"""A table whose columns have types, from Parquet or from memory: probes, or a `packets` table that bwtrace made."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import polars as pl

from bwtrace.read.source import Source
from bwtrace.read.tabular.columns import meaning
from bwtrace.read.tabular.delimited import Rows
from bwtrace.read.tabular.probe_table import probes_from
from bwtrace.tables.flow_probes import FEEDBACK
from bwtrace.tables.schemas import PACKETS, PROBES
from bwtrace.tables.spool.spool import Spool

# What a table of probes that bwtrace saved has beyond anybody's.
_OWN = (
    "resent",
    "extra_copies",
    *FEEDBACK,
    "base_rtt_ns",
    "ping_ns",
    "merged",
    "link_bytes",
    "timing",
    "src_port",
    "dst_port",
    "has_data",
    "traffic",
)


def holds_packets(names: Iterable[str]) -> bool:
    return {"time_ns", "wire_size"} <= set(names)


def typed_table(
    source: Source, schema: pl.Schema, pieces: Callable[[list[str]], Iterable[pl.DataFrame]], warnings: list[str]
) -> Spool:
    """`pieces` gives the rows of the named columns."""
    if holds_packets(schema):
        if missing := [column.name for column in PACKETS.columns if not column.nullable and column.name not in schema]:
            raise source.error(f"is a table of packets without the column {missing[0]!r}")
        rows = pieces([name for name in schema if name in PACKETS.names])
        return Spool.collect(chain([PACKETS.empty()], map(PACKETS.conform, rows)))
    own = [column.name for column in PROBES.columns if column.name in _OWN and schema.get(column.name) == column.dtype]
    rows = pieces([name for name in schema if meaning(name)[0] or name in own])
    return probes_from(source, list(schema), _numbered(rows), "row", warnings, passed_on=own)


def _numbered(pieces: Iterable[pl.DataFrame]) -> Iterator[Rows]:
    first = 1
    for piece in pieces:
        yield Rows(piece, pl.int_range(first, first + piece.height, eager=True))
        first += piece.height
