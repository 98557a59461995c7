"""Gives probes that carry no sequence number one, in order of sending."""

from functools import partial

import polars as pl

from bwtrace.tables.frames import per_group, stacked
from bwtrace.tables.spool.spool import Spool
from bwtrace.tables.spool.storage import Piece


def numbered(probes: Spool, within: str) -> Spool:
    """With `seq`, from 0 for each value of that column."""
    counts = probes.map(lambda piece: per_group(piece, [within], pl.len().cast(pl.Int64)))
    counted = stacked(rows.with_columns(start=start) for rows, start in zip(counts, probes.borders, strict=False))
    before = counted.select(within, "start", before=(pl.col("len").cum_sum() - pl.col("len")).over(within))

    def numbers(piece: pl.DataFrame, start: int) -> pl.DataFrame | Piece:
        known = before.filter(start=start)
        if known.height == 1:
            return Piece(piece.height, partial(_counted_from, known["before"][0]))
        earlier = pl.col(within).replace_strict(known[within], known["before"])
        return piece.select(seq=pl.int_range(pl.len()).over(within) + earlier)

    return probes.beside(Spool.collect(probes.map_placed(numbers)))


def _counted_from(first: int, start: int, stop: int) -> pl.DataFrame:
    """Counting is quicker than storing."""
    return pl.int_range(first + start, first + stop, eager=True).alias("seq").to_frame()
