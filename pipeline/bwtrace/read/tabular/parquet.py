"""Parquet files: a table of probes, or a `packets` table that bwtrace wrote."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import Any

import polars as pl

from bwtrace.read.source import MAX_EXPANSION, Source
from bwtrace.read.tabular.typed import typed_table
from bwtrace.tables.spool.spool import Spool, piece_rows
from bwtrace.tables.spool.temporary import reporting_full_disk

_IN_MEMORY_BYTES = 1 << 26
_LEAST_ROW_BYTES = 16  # of two times


def recognises(head: bytes) -> bool:
    return head.startswith(b"PAR1")


def read(source: Source, warnings: list[str]) -> Spool:
    with _opened(source) as file:
        schema = pl.DataFrame(file.schema_arrow.empty_table()).schema
        return typed_table(source, schema, partial(_pieces, file), warnings)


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


def _pieces(file: Any, names: list[str]) -> Iterator[pl.DataFrame]:
    return map(pl.DataFrame, file.iter_batches(piece_rows(1 / 2), columns=names))
