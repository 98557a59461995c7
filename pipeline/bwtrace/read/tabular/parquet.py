"""Parquet files: a table of probes, or a `packets` table that bwtrace wrote."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from tempfile import SpooledTemporaryFile
from typing import Any

import polars as pl

from bwtrace.read.source import MAX_EXPANSION, Source
from bwtrace.read.tabular.columns import meaning
from bwtrace.read.tabular.delimited import Rows
from bwtrace.read.tabular.probe_table import probes_from
from bwtrace.tables.schemas import PACKETS, PROBES
from bwtrace.tables.spool.spool import Spool, piece_rows
from bwtrace.tables.spool.temporary import reporting_full_disk

# What a table of probes that bwtrace saved has beyond anybody's.
_OWN = ("resent", "extra_copies", "window_share", "base_rtt_ns", "ping_ns", "merged", "link_bytes", "timing")
_IN_MEMORY_BYTES = 1 << 26
_LEAST_ROW_BYTES = 16  # of two times


def recognises(head: bytes) -> bool:
    return head.startswith(b"PAR1")


def read(source: Source, warnings: list[str]) -> Spool:
    with _opened(source) as file:
        schema = pl.DataFrame(file.schema_arrow.empty_table()).schema
        if {"time_ns", "wire_size"} <= set(schema):
            pieces = _pieces(file, [name for name in schema if name in PACKETS.names])
            return Spool.collect(chain([PACKETS.empty()], (PACKETS.conform(rows.cells) for rows in pieces)))
        own = [
            column.name for column in PROBES.columns if column.name in _OWN and schema.get(column.name) == column.dtype
        ]
        pieces = _pieces(file, [name for name in schema if meaning(name)[0] or name in own])
        return probes_from(source, list(schema), pieces, "row", warnings, passed_on=own)


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    """Parquet is read from its end, and a pipe or a compressed file cannot be, so this reads a copy."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with SpooledTemporaryFile(_IN_MEMORY_BYTES) as copy:
        chunk = memoryview(bytearray(1 << 22))
        with reporting_full_disk():
            while count := source.read_into(chunk):
                copy.write(chunk[:count])
            size = copy.seek(0, 2)
        try:
            file = pq.ParquetFile(copy, buffer_size=1 << 20, pre_buffer=False)
            if file.metadata.num_rows * _LEAST_ROW_BYTES > _IN_MEMORY_BYTES + MAX_EXPANSION * size:
                raise source.error(f"expands more than {MAX_EXPANSION:,} times, which no trace does")
            yield file
        except (pa.ArrowException, pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError) as bad:
            raise source.error(f"is not a usable Parquet file: {str(bad).splitlines()[0]}") from None
        except KeyError as missing:
            raise source.error(f"is a table of packets without the column {missing}") from None


def _pieces(file: Any, names: list[str]) -> Iterator[Rows]:
    first = 1
    for batch in file.iter_batches(piece_rows(1 / 2), columns=names):
        yield Rows(pl.DataFrame(batch), pl.int_range(first, first + len(batch), eager=True))
        first += len(batch)
