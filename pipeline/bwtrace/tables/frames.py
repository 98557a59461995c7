"""Steps on single frames that copy less than polars' own would."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bwtrace.tables.arrays import Floats
from bwtrace.tables.constants import is_constant, repeated

OWN = pl.col("^own$")  # marks a piece's rows among those that it borrowed; selects nothing in a short table


def array_of(column: pl.Series, missing: float = 0) -> NDArray[Any]:
    """With this in place of null."""
    return (column.fill_null(missing) if column.has_nulls() else column).to_numpy()


def floats_of(column: pl.Series) -> Floats:
    """NaN for null. `to_numpy` gives the same, in five times as long."""
    return array_of(column.cast(pl.Float64), np.nan)


def filled(times: pl.Series) -> pl.Series:
    """A row that lacks a time gets the next one's, or else the last."""
    return times.fill_null(strategy="backward").fill_null(strategy="forward") if times.has_nulls() else times


def frame_of(**columns: NDArray[Any] | pl.Series) -> pl.DataFrame:
    """NaN becomes null."""
    return pl.DataFrame([pl.Series(name, values, nan_to_null=True) for name, values in columns.items()])


def extended(rows: pl.DataFrame, *columns: pl.Series) -> pl.DataFrame:
    """`with_columns`, without the cost of a query."""
    rows, names = rows.clone(), rows.columns
    for column in columns:
        if column.name in names:
            rows.replace_column(names.index(column.name), column)
        else:
            rows.hstack([column], in_place=True)
    return rows


def gathered(column: pl.Series, rows: pl.Series) -> pl.Series:
    """No row may be null."""
    if len(rows) and is_constant(column):
        return repeated(column.dtype, column[0], len(rows)).alias(column.name)
    return column.to_frame()[rows].to_series()  # in a third of the time of `gather`


def stacked(frames: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """One frame, with nulls for the columns that some of these lack."""
    listed = list(frames)
    listed = [frame for frame in listed if frame.height] or listed[:1] or [pl.DataFrame()]
    return listed[0] if len(listed) == 1 else pl.concat(listed, how="diagonal_relaxed", rechunk=False)


def in_one_chunk(parts: list[pl.DataFrame]) -> pl.DataFrame:
    """`stacked`, ready for numpy. Left to itself, polars would copy the constant columns too, and at every step."""
    if len(parts) == 1:
        return parts[0]
    rows = stacked(parts)

    def joined(column: pl.Series) -> pl.Series:
        own = [part.get_column(column.name, default=None) for part in parts]
        if all(each is not None and is_constant(each) and each[0] == column[0] for each in own):
            return repeated(column.dtype, column[0], rows.height).alias(column.name)
        return column.rechunk()

    return pl.DataFrame([joined(column) for column in rows])


def only(rows: pl.DataFrame, condition: pl.Expr) -> pl.DataFrame:
    """`rows.filter`, with no copy if most rows pass and those are consecutive."""
    mask = rows.select(condition).to_series()
    mask = mask.fill_null(False) if mask.has_nulls() else mask
    count = int(mask.sum())
    if count == len(mask):
        return rows
    if not count:
        return copied(rows.head(0))
    first = mask.arg_max() or 0
    if not mask.slice(first, count).all():
        return rows.filter(mask)
    return rows.slice(first, count) if count > rows.height // 2 else copied(rows.slice(first, count))


def copied(rows: pl.DataFrame) -> pl.DataFrame:
    """A slice that is kept for long, without the piece that it would keep in memory."""
    if rows.height > 1:
        return rows.head(1).vstack(rows.slice(1)).rechunk()
    return rows[[0]] if rows.height else pl.DataFrame(schema=rows.schema)


def per_group(rows: pl.DataFrame, by: Sequence[str], *aggregates: pl.Expr, **named: pl.Expr) -> pl.DataFrame:
    """`group_by` and `agg`, but quick where there is one group, as there mostly is."""
    if all(is_constant(rows[name]) for name in by):
        return rows.select(pl.col(by).first(), *aggregates, **named)
    return rows.group_by(by).agg(*aggregates, **named)


def owned(rows: pl.DataFrame) -> pl.DataFrame:
    """Without the margins."""
    return only(rows, OWN).drop("own") if "own" in rows else rows
