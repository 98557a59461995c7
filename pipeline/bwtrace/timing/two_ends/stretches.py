"""Cuts two long captures into stretches that hold the same packets, so that each can be matched alone."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Ints

_FEWEST_ANCHORS = 3


class Span(NamedTuple):
    """The rows that a stretch answers for, and those in which their partners may lie."""

    start: int
    stop: int
    lower: int
    upper: int


def stretches(here: Ints, there: Ints, heights: tuple[int, int], piece: int, margin: int) -> list[tuple[Span, Span]]:
    """From the positions of packets that were found in both captures, in the order of `here`.

    Each holds about a `piece` of rows of either capture, and borrows a `margin`.
    """
    if len(here) < _FEWEST_ANCHORS:
        return []
    steady = np.maximum.accumulate(pl.Series(there).rolling_median(5, min_samples=1, center=True).to_numpy())
    courses = [np.concatenate([[0], rows, [height]]) for rows, height in zip((here, steady), heights, strict=True)]
    marks = np.linspace(0, sum(heights), -(-sum(heights) // int(1.9 * piece)) + 1)
    cuts = [np.interp(marks, courses[0] + courses[1], course).round().astype(np.int64) for course in courses]
    order = np.argsort(there)
    sides = (
        _spans(cuts[0], cuts[1], there[order], here[order], piece, margin),
        _spans(cuts[1], cuts[0], here, there, piece, margin),
    )
    return list(zip(*sides, strict=True))


def _spans(cuts: Ints, other_cuts: Ints, others: Ints, partners: Ints, reach: int, margin: int) -> list[Span]:
    spans = []
    for (start, stop), (first, last) in zip(pairwise(cuts), pairwise(np.searchsorted(others, other_cuts)), strict=True):
        near = partners[max(first - 1, 0) : last + 1]
        lower, upper = np.clip(near.min(), start - reach, start), np.clip(near.max(), stop, stop + reach)
        spans.append(Span(*map(int, (start, stop, lower - margin, upper + margin))))
    return spans
