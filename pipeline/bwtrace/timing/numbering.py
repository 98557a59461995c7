"""Gives probes that carry no sequence number one, in order of sending."""

import polars as pl

from bwtrace.tables.spool import Spool, stacked
from bwtrace.tables.storage import is_constant


def numbered(probes: Spool, within: str) -> Spool:
    """With `seq`, from 0 for each value of that column."""
    counts = stacked(
        probes.map_placed(lambda piece, start: piece.group_by(within).len().with_columns(start=pl.lit(start, pl.Int64)))
    )
    count = pl.col("len").cast(pl.Int64)
    before = counts.select(within, "start", before=count.cum_sum().over(within) - count)

    def rows(start: int, stop: int) -> pl.DataFrame:
        piece, known = probes.slice(start, stop), before.filter(start=start)
        if is_constant(piece[within]):
            return piece.with_columns(seq=pl.int_range(pl.len()) + known["before"][0])
        earlier = pl.col(within).replace_strict(known[within], known["before"])
        return piece.with_columns(seq=pl.int_range(pl.len()).over(within) + earlier)

    return Spool.lazily(probes.borders, rows)
