"""Sorts a table of any length."""

from itertools import pairwise

import numpy as np
import polars as pl

from bwtrace.runtime.progress import counted
from bwtrace.runtime.threads import in_parallel
from bwtrace.tables.arrays import Ints
from bwtrace.tables.frames import stacked
from bwtrace.tables.spool.spool import Spool

_SAMPLE = 64  # values of each piece


def sorted_by(table: Spool, column: str) -> Spool:
    """Stable. Each piece is sorted, and then each range of values is gathered from the pieces that have any."""

    def in_order(rows: pl.DataFrame) -> pl.DataFrame:
        return rows if rows[column].is_sorted() else rows.sort(column, maintain_order=True)

    def outline(piece: pl.DataFrame) -> Ints:
        values = piece[column].to_numpy()
        return np.append(values[:: len(values) // _SAMPLE + 1], values[-1])

    table = table.transform(in_order)
    samples = list(table.map(outline)) if table.is_long else []
    if all(earlier[-1] <= later[0] for earlier, later in pairwise(samples)):
        return table
    starts = np.unique(np.sort(np.concatenate(samples))[_SAMPLE::_SAMPLE])

    def cuts_in(piece: pl.DataFrame, at: int) -> Ints:
        return np.asarray(at + np.concatenate([[0], np.searchsorted(piece[column].to_numpy(), starts), [piece.height]]))

    cuts = np.array(list(table.map_placed(cuts_in)))

    def between(k: int) -> pl.DataFrame:
        return in_order(
            stacked([table.slice(0, 0), *(table.slice(a, b) for a, b in cuts[:, k : k + 2].tolist() if a < b)])
        )

    return Spool.collect(counted("sorting", in_parallel(between, range(len(starts) + 1)), len(starts) + 1))
