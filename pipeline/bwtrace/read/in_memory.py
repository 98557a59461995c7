"""A table that a program hands over: polars', pandas', or any with Arrow's C stream interface."""

import io
from dataclasses import replace
from typing import Any, Protocol, TypeGuard

import polars as pl

from bwtrace.read.formats import Trace, read_trace
from bwtrace.read.logs import tshark
from bwtrace.read.source import Source
from bwtrace.read.tabular.typed import holds_packets, typed_table
from bwtrace.tables.schemas import FLOW, PROBES
from bwtrace.tables.spool.spool import piece_rows

_NAME, _FORMAT = "the table", "table in memory"


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Frame = ArrowStream | pl.LazyFrame


def is_frame(given: object) -> TypeGuard[Frame]:
    """A single column has that interface too, and may hold the names of files."""
    is_column = any(hasattr(type(given), name) for name in ("dtype", "num_chunks"))
    return isinstance(given, pl.LazyFrame) or (hasattr(type(given), "__arrow_c_stream__") and not is_column)


def read_frame(given: Frame, warnings: list[str]) -> Trace:
    import pyarrow as pa

    source = Source(_NAME, io.BytesIO())
    try:
        frame = given.collect() if isinstance(given, pl.LazyFrame) else given
        if not isinstance(frame, pl.DataFrame):
            frame = pl.DataFrame(pa.RecordBatchReader.from_stream(frame).read_all())
        if holds_packets(frame.columns):
            frame = _as_packets(frame)
        elif tshark.recognises(frame.head(0).select(pl.all().cast(pl.String, strict=False)).write_csv().encode()):
            text = io.BytesIO(frame.write_csv().encode())
            text.name = _NAME
            return replace(read_trace(text, warnings), format=_FORMAT)
        elif set(PROBES.names[: PROBES.names.index("src_port")]) <= set(
            frame.columns
        ):  # pandas may have changed their types
            frame = PROBES.conform(frame)
        table = typed_table(
            source, frame.schema, lambda names: frame.select(names).iter_slices(piece_rows(1 / 2)), warnings
        )
    except (pa.ArrowException, pl.exceptions.PolarsError, ValueError, TypeError) as problem:
        raise source.error(f"cannot be used: {str(problem).splitlines()[0]}") from None
    return Trace(_NAME, table, format=_FORMAT)


def _as_packets(frame: pl.DataFrame) -> pl.DataFrame:
    """The flows are numbered anew, since the rows may be from several captures, or have been edited."""
    if frame.schema["time_ns"] == pl.Datetime:
        frame = frame.with_columns(pl.col("time_ns").dt.epoch("ns"))
    if not set(FLOW) <= set(frame.columns):
        raise ValueError(f"a table of packets needs the columns {', '.join(FLOW)}")
    first_row = pl.col("row").min().over(FLOW)
    return (
        frame.drop("row", strict=False)
        .with_row_index("row")
        .with_columns(flow=pl.when(pl.col("src").is_not_null()).then(first_row).rank("dense") - 1)
    )
