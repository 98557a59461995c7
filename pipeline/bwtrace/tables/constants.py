"""Columns that have one value throughout."""

from collections.abc import Sequence
from functools import lru_cache

import polars as pl

Constant = tuple[str, pl.DataType, object]  # a column's name, type and value


def is_constant(column: pl.Series) -> bool:
    if column.has_nulls() or column.is_empty():
        return column.null_count() == len(column) > 0
    if (first := column[0]) != column[-1]:
        return False
    if column.flags["SORTED_ASC"]:
        return True
    dtype = column.dtype
    return (dtype.is_integer() or isinstance(dtype, pl.Boolean | pl.Categorical)) and (column == first).all()


def repeated(dtype: pl.DataType, value: object, count: int) -> pl.Series:
    """A column of one value, which shares its memory with others like it."""
    return _repeated(dtype, value, 1 << count.bit_length()).head(count)


def constant_columns(constants: Sequence[Constant], count: int) -> list[pl.Series]:
    return _constant_frame(tuple(constants), 1 << count.bit_length()).head(count).get_columns() if constants else []


@lru_cache(maxsize=32)
def _constant_frame(constants: tuple[Constant, ...], count: int) -> pl.DataFrame:
    return pl.DataFrame([_repeated(dtype, value, count).alias(name) for name, dtype, value in constants])


@lru_cache(maxsize=48)
def _repeated(dtype: pl.DataType, value: object, count: int) -> pl.Series:
    return pl.Series([value], dtype=dtype).new_from_index(0, count).set_sorted()
