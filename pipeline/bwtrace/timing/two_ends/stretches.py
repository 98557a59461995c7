"""Cuts two long captures into stretches that hold the same packets, so that each can be matched alone."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Ints
from bwtrace.tables.spool.frames import stacked
from bwtrace.tables.spool.spool import Spool, margin_rows, piece_rows
from bwtrace.timing.two_ends.match import by_content

_SAMPLE = 1 / 10  # of a piece
_SPARSEST = 1 / 1000  # of a piece: the most rows from one sampled packet to the next, on average
_FEWEST_ANCHORS = 3


class Span(NamedTuple):
    """The rows that a stretch answers for, and those in which their partners may lie."""

    start: int
    stop: int
    lower: int
    upper: int


def samples(*captures: Spool) -> list[pl.DataFrame]:
    """The same packets of each capture, with their `position`. None, if most packets look alike."""
    one_in = min(min(packets.height for packets in captures) // piece_rows(_SAMPLE), piece_rows(_SPARSEST)) + 1

    def chosen(piece: pl.DataFrame, start: int) -> pl.DataFrame:
        rows = piece.select(by_content(one_in).arg_true()).to_series()
        rows = rows if len(rows) <= 4 * piece.height // one_in + 100 else rows.clear()
        return piece[rows].with_columns(position=rows.cast(pl.Int64) + start)

    return [stacked(packets.map_placed(chosen)) for packets in captures]


def stretches(here: Ints, there: Ints, heights: tuple[int, int]) -> list[tuple[Span, Span]]:
    """From the positions of packets that were found in both captures, in the order of `here`."""
    if len(here) < _FEWEST_ANCHORS:
        return []
    steady = np.maximum.accumulate(pl.Series(there).rolling_median(5, min_samples=1, center=True).to_numpy())
    courses = [np.concatenate([[0], rows, [height]]) for rows, height in zip((here, steady), heights, strict=True)]
    marks = np.linspace(0, sum(heights), -(-sum(heights) // piece_rows(1.9)) + 1)
    cuts = [np.interp(marks, courses[0] + courses[1], course).round().astype(np.int64) for course in courses]
    order = np.argsort(there)
    sides = _spans(cuts[0], cuts[1], there[order], here[order]), _spans(cuts[1], cuts[0], here, there)
    return list(zip(*sides, strict=True))


def _spans(cuts: Ints, other_cuts: Ints, others: Ints, partners: Ints) -> list[Span]:
    spans, reach = [], piece_rows()
    for (start, stop), (first, last) in zip(pairwise(cuts), pairwise(np.searchsorted(others, other_cuts)), strict=True):
        near = partners[max(first - 1, 0) : last + 1]
        lower, upper = np.clip(near.min(), start - reach, start), np.clip(near.max(), stop, stop + reach)
        spans.append(Span(*map(int, (start, stop, lower - margin_rows(), upper + margin_rows()))))
    return spans
