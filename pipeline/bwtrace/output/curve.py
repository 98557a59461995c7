"""The part of a response curve that is plotted, in the terminal and in the report."""

import polars as pl

from bwtrace.tables.answer import Answer

_BEYOND_AVAILABLE = 8  # times; a sender's catch-up bursts would squeeze the bend into the corner


def around_bend(curve: pl.DataFrame, available: Answer) -> pl.DataFrame:
    if not available.value_bps:
        return curve
    return curve.filter(pl.col("rate_in_bps") < _BEYOND_AVAILABLE * available.value_bps)
