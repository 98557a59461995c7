"""Pathload's tests for a rising delay (Jain and Dovrolis, End-to-End Available Bandwidth, 2002)."""

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.probe_arrays import ProbeArrays, spans

# Each test says "increasing" above its threshold, "flat" below it, and nothing within 10% of it.
_PCT_THRESHOLD, _PDT_THRESHOLD, _MARGIN = 0.55, 0.4, 0.1
FEWEST_DELAYS = 37  # the original program discards a stream that has fewer left


def group_medians(probes: pl.DataFrame, arrays: ProbeArrays, trains: pl.DataFrame) -> pl.DataFrame:
    """`delay` per `train`, as the medians of √K groups of its K probes that arrived."""
    delay, rows = probes["delay_ns"].drop_nulls().to_numpy(), np.flatnonzero(~arrays.arrived)
    first, end = (at - np.searchsorted(rows, at) for at in spans(trains))
    groups = np.sqrt(end - first).astype(np.int64)
    train = np.repeat(np.arange(len(first)), groups)
    group, count = np.arange(len(train)) - (np.cumsum(groups) - groups)[train], (end - first)[train]
    start, stop = (first[train] - (-(group + k) * count // groups[train]) for k in (0, 1))
    return pl.DataFrame({"train": trains["train"].gather(train), "delay": _medians(delay, start, stop)})


def places(owner: Ints) -> Ints:
    """Counts from 0 along each run of a sorted array."""
    counts = np.bincount(owner)
    return np.asarray(np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner])


def program_tests(train: Ints, delay: Floats, singly: Bools | bool = False) -> pl.DataFrame:
    """The tests as the original program makes them, on the delays of each `train`, which is sorted.

    Its groups hold ⌊√K⌋ delays and the last holds the rest, unless they are taken `singly`. Its PCT divides the rises
    by the number of medians, where the paper's divides by that of the steps between them.
    """
    count, place = np.bincount(train)[train], places(train)
    group = np.where(singly, 1, np.sqrt(count).astype(np.int64))
    start = np.flatnonzero(place % group == 0)
    medians = _medians(delay, start, start + np.minimum(group, count - place)[start])
    return _tests(pl.DataFrame({"train": train[start], "delay": medians}), pl.col("rises").sum() / pl.len())


def _medians(delay: Floats, start: Ints, stop: Ints) -> Floats:
    """The median of each of these slices."""
    found, lengths = np.empty(len(start)), stop - start
    for length in np.unique(lengths):
        alike = np.flatnonzero(lengths == length)
        values = sliding_window_view(delay, length)[start[alike]]
        values.sort()
        found[alike] = (values[:, length // 2] + values[:, (length - 1) // 2]) / 2
    return found


def pairwise_tests(series: pl.DataFrame) -> pl.DataFrame:
    """`pct`, `pdt` and `verdict` per `train` as the paper defines them, from a smoothed series of `delay`."""
    return _tests(series, pl.col("rises").mean())


def _tests(series: pl.DataFrame, pct: pl.Expr) -> pl.DataFrame:
    step = pl.col("step")
    tests = (
        series.with_columns(step=pl.when(pl.col("train") == pl.col("train").shift()).then(pl.col("delay").diff()))
        .with_columns(rises=step > 0, size=step.abs())
        .group_by("train", maintain_order=True)
        .agg(pl.col("step", "size").sum(), pct=pct)
        .select("train", "pct", pdt=(step / pl.col("size")).fill_nan(0.0))
    )
    votes = _vote("pct", _PCT_THRESHOLD) + _vote("pdt", _PDT_THRESHOLD)
    verdict = votes.sign().replace_strict({1: "increasing", -1: "flat"}, default="unclear")
    return tests.with_columns(verdict=verdict)


def _vote(test: str, threshold: float) -> pl.Expr:
    value = pl.col(test)
    return (value > threshold * (1 + _MARGIN)).cast(pl.Int8) - (value < threshold * (1 - _MARGIN)).cast(pl.Int8)
