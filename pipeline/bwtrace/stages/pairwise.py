"""Pathload's tests for a rising delay (Jain and Dovrolis, End-to-End Available Bandwidth, 2002)."""

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from bwtrace.tables.probe_arrays import ProbeArrays, spans

# Each test says "increasing" above its threshold, "flat" below it, and nothing within 10% of it.
_PCT_THRESHOLD, _PDT_THRESHOLD, _MARGIN = 0.55, 0.4, 0.1


def group_medians(probes: pl.DataFrame, arrays: ProbeArrays, trains: pl.DataFrame) -> pl.DataFrame:
    """`delay` per `train`, as the medians of √K groups of its K probes that arrived."""
    delay, rows = probes["delay_ns"].drop_nulls().to_numpy(), np.flatnonzero(~arrays.arrived)
    first, end = (at - np.searchsorted(rows, at) for at in spans(trains))
    groups = np.sqrt(end - first).astype(np.int64)
    train = np.repeat(np.arange(len(first)), groups)
    group, count = np.arange(len(train)) - (np.cumsum(groups) - groups)[train], (end - first)[train]
    start, stop = (first[train] - (-(group + k) * count // groups[train]) for k in (0, 1))
    medians, lengths = np.empty(len(train)), stop - start
    for length in np.unique(lengths):
        alike = np.flatnonzero(lengths == length)
        values = sliding_window_view(delay, length)[start[alike]]
        values.sort()
        medians[alike] = (values[:, length // 2] + values[:, (length - 1) // 2]) / 2
    return pl.DataFrame({"train": trains["train"].gather(train), "delay": medians})


def pairwise_tests(series: pl.DataFrame) -> pl.DataFrame:
    """`pct`, `pdt` and `verdict` per `train`, from a smoothed series of `delay`."""
    step = pl.col("step")
    tests = (
        series.with_columns(step=pl.when(pl.col("train") == pl.col("train").shift()).then(pl.col("delay").diff()))
        .with_columns(rises=step > 0, size=step.abs())
        .group_by("train", maintain_order=True)
        .agg(pl.col("step", "size").sum(), pct=pl.col("rises").mean())
        .select("train", "pct", pdt=(step / pl.col("size")).fill_nan(0.0))
    )
    votes = _vote("pct", _PCT_THRESHOLD) + _vote("pdt", _PDT_THRESHOLD)
    verdict = votes.sign().replace_strict({1: "increasing", -1: "flat"}, default="unclear")
    return tests.with_columns(verdict=verdict)


def _vote(test: str, threshold: float) -> pl.Expr:
    value = pl.col(test)
    return (value > threshold * (1 + _MARGIN)).cast(pl.Int8) - (value < threshold * (1 - _MARGIN)).cast(pl.Int8)
