"""Differences between the values of a counter that wraps."""

from typing import TypeVar

import polars as pl

from bwtrace.tables.arrays import Ints

_Values = TypeVar("_Values", pl.Expr, Ints)


def shortest(difference: _Values, bits: int) -> _Values:
    """The shorter way round, which is negative if it leads back."""
    half = 1 << bits - 1
    return (difference + half) % (2 * half) - half


def steps_of(counter: pl.Expr, bits: int) -> pl.Expr:
    """From each row's value to the next row's. The first row has 0."""
    return shortest(counter.diff(), bits).fill_null(0)
