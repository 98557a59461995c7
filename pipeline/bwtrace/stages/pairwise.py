"""Pathload's tests for a rising delay (Jain and Dovrolis, End-to-End Available Bandwidth, 2002)."""

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import as_strided

from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.frames import frame_of
from bwtrace.tables.slices import Slices

# Each test says "increasing" above its threshold, "flat" below it, and nothing within 10% of it.
_PCT_THRESHOLD, _PDT_THRESHOLD, _MARGIN = 0.55, 0.4, 0.1
_VERDICTS = pl.Series(["flat", "unclear", "increasing"])
FEWEST_DELAYS = 37  # the original program discards a stream that has fewer left


def pairwise_tests(delay: Floats | Ints, first: Ints, end: Ints) -> pl.DataFrame:
    """`pct`, `pdt` and `verdict` as the paper defines them, for each of these spans of K delays.

    They are made on the medians of √K groups.
    """
    groups = Slices.of_counts(np.sqrt(end - first).astype(np.int64))
    began, count, among = (groups.spread(each) for each in (first, end - first, groups.counts))
    start, stop = (began - (-(groups.places + k) * count // among) for k in (0, 1))
    return _tests(_medians(delay, start, stop), groups, groups.counts - 1)


def program_tests(train: Ints, delay: Floats, singly: Bools | bool = False) -> pl.DataFrame:
    """The tests as the original program makes them, on the delays of each `train`, which is sorted.

    Its groups hold ⌊√K⌋ delays and the last holds the rest, unless they are taken `singly`. Its PCT divides the rises
    by the number of medians, where the paper's divides by that of the steps between them.
    """
    trains = Slices.of_runs(train)
    size = np.where(np.broadcast_to(singly, len(train))[trains.starts], 1, np.sqrt(trains.counts).astype(np.int64))
    groups = Slices.of_counts(-(-trains.counts // size))
    start = groups.spread(trains.starts) + groups.places * groups.spread(size)
    medians = _medians(delay, start, np.append(start, len(delay))[1:])
    return _tests(medians, groups, groups.counts).hstack([pl.Series("train", train[trains.starts])])


def _medians(delay: Floats | Ints, start: Ints, stop: Ints) -> Floats:
    """The median of each of these slices."""
    found, lengths = np.empty(len(start)), stop - start
    for length in np.flatnonzero(np.bincount(lengths)).tolist():
        alike = np.flatnonzero(lengths == length)
        values = as_strided(delay, (len(delay) - length + 1, length), 2 * delay.strides)[start[alike]]
        values.sort()
        found[alike] = (values[:, length // 2] + values[:, (length - 1) // 2]) / 2
    return found


def _tests(medians: Floats, trains: Slices, pct_divisor: Ints) -> pl.DataFrame:
    step = np.where(trains.is_first, 0, medians - np.roll(medians, 1))
    with np.errstate(invalid="ignore"):
        pct = np.where(pct_divisor > 0, trains.sum(step > 0) / pct_divisor, np.nan)
        pdt = np.nan_to_num(trains.sum(step) / trains.sum(np.abs(step)))
    votes = np.sign(_vote(pct, _PCT_THRESHOLD) + _vote(pdt, _PDT_THRESHOLD)) * ~np.isnan(pct)
    return frame_of(pct=pct, pdt=pdt, verdict=_VERDICTS.gather(votes + 1))


def _vote(value: Floats, threshold: float) -> Ints:
    return (value > threshold * (1 + _MARGIN)).astype(np.int64) - (value < threshold * (1 - _MARGIN))
