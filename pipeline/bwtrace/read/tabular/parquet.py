"""Parquet files: a table of probes, or a `packets` table that bwtrace wrote."""

import io

import polars as pl

from bwtrace.read.source import Source
from bwtrace.read.tabular.probe_table import probes_from
from bwtrace.tables.schemas import PACKETS, PROBES

# What a table of probes that bwtrace saved has beyond anybody's, and the timings that limit what it can tell.
_OWN = ("resent", "extra_copies", "window_share", "base_rtt_ns", "ping_ns")
_INEXACT = ["acks", "tcp-timestamps", "round-trip", "schedule"]


def recognises(head: bytes) -> bool:
    return head.startswith(b"PAR1")


def read(source: Source, warnings: list[str]) -> pl.DataFrame:
    try:
        table = pl.read_parquet(io.BytesIO(source.read_all()))
        if {"time_ns", "wire_size"} <= set(table.columns):
            return PACKETS.conform(table)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError) as problem:
        raise source.error(f"is not a usable Parquet file: {str(problem).splitlines()[0]}") from None
    probes = probes_from(source, table, pl.int_range(1, table.height + 1, eager=True), "row", warnings)
    own = {column.name: column.dtype for column in PROBES.columns}
    probes = probes.hstack([table[name] for name in _OWN if table.schema.get(name) == own[name]])
    if table.schema.get("timing") != own["timing"]:
        return probes
    return probes.with_columns(
        timing=pl.when(table["timing"].is_in(_INEXACT)).then(table["timing"]).otherwise("timing")
    )
