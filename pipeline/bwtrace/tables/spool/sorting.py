"""Sorts a table of any length."""

from itertools import pairwise

import numpy as np
import polars as pl

from bwtrace.runtime.progress import counted
from bwtrace.runtime.threads import in_parallel
from bwtrace.tables.arrays import Ints
from bwtrace.tables.spool.frames import only, stacked
from bwtrace.tables.spool.spool import Spool

_SAMPLE = 64  # values of each piece


def sorted_by(table: Spool, column: str) -> Spool:
    """Stable. Quick if the rows are nearly in order, as each range of values then lies in few pieces."""

    def in_order(rows: pl.DataFrame) -> pl.DataFrame:
        return rows if rows[column].is_sorted() else rows.sort(column, maintain_order=True)

    def outline(piece: pl.DataFrame) -> tuple[bool, int, int, Ints]:
        values = piece[column].to_numpy()
        return piece[column].is_sorted(), values.min(), values.max(), values[:: len(values) // _SAMPLE + 1].copy()

    if not table.is_long:
        return table.transform(in_order)
    is_sorted, least, most, samples = zip(*table.map(outline), strict=True)
    if all(a <= b for a, b in zip(most, least[1:], strict=False)):
        return table if all(is_sorted) else table.transform(in_order)
    starts = np.unique([min(least), *np.sort(np.concatenate(samples))[_SAMPLE::_SAMPLE]]).tolist()

    def between(span: tuple[int, int]) -> pl.DataFrame:
        low, high = span
        near = (rows for rows, a, b in zip(pairwise(table.borders), least, most, strict=True) if a < high and b >= low)
        return in_order(stacked(only(table.slice(*rows), pl.col(column).is_between(low, high - 1)) for rows in near))

    spans = pairwise([*starts, int(max(most)) + 1])
    return Spool.collect(counted("sorting", in_parallel(between, spans), len(starts)))
