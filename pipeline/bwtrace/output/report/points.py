"""The form in which a plot's data is stored and goes into the page."""

import math
from typing import Any

import polars as pl

Points = dict[str, list[Any]]  # by column; a column of one value holds for all rows

_DIGITS, _TIME_DIGITS = 5, 7


def points_of(table: pl.DataFrame) -> Points:
    if not all(math.isfinite(column.sum()) for column in table if column.dtype == pl.Float64):
        table = table.filter(pl.all_horizontal(pl.col(pl.Float64).is_finite().fill_null(True)))
    return {column.name: _rounded(column) for column in table} if table.height else {}


def _rounded(column: pl.Series) -> list[Any]:
    digits = _TIME_DIGITS if column.name == "time" else _DIGITS
    return [x and float(f"{x:.{digits}g}") for x in column.to_list()] if column.dtype.is_float() else column.to_list()


def rows_of(points: Points) -> list[dict[str, Any]]:
    count = max(map(len, points.values()), default=0)
    return [{name: column[k % len(column)] for name, column in points.items()} for k in range(count)]
