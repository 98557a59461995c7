"""Pathload's tests for a rising delay (Jain and Dovrolis, End-to-End Available Bandwidth, 2002)."""

import polars as pl

# Each test says "increasing" above its threshold, "flat" below it, and nothing within 10% of it.
_PCT_THRESHOLD, _PDT_THRESHOLD, _MARGIN = 0.55, 0.4, 0.1


def group_medians(probes: pl.DataFrame) -> pl.DataFrame:
    """`delay` per `train`, as the medians of √K groups of its K probes that arrived."""
    count = pl.len().over("train")
    return (
        probes.lazy()
        .select("train", delay="delay_ns")
        .drop_nulls()
        .with_columns(group=pl.int_range(pl.len()).over("train") * count.sqrt().cast(pl.Int64) // count)
        .group_by("train", "group", maintain_order=True)
        .agg(pl.col("delay").median())
        .collect()
    )


def pairwise_tests(series: pl.DataFrame) -> pl.DataFrame:
    """`pct`, `pdt` and `verdict` per `train`, from a smoothed series of `delay`."""
    step = pl.col("delay").diff()
    tests = series.group_by("train", maintain_order=True).agg(
        pct=(step > 0).mean(), pdt=(step.sum() / step.abs().sum()).fill_nan(0.0)
    )
    votes = _vote("pct", _PCT_THRESHOLD) + _vote("pdt", _PDT_THRESHOLD)
    verdict = votes.sign().replace_strict({1: "increasing", -1: "flat"}, default="unclear")
    return tests.with_columns(verdict=verdict)


def _vote(test: str, threshold: float) -> pl.Expr:
    value = pl.col(test)
    return (value > threshold * (1 + _MARGIN)).cast(pl.Int8) - (value < threshold * (1 - _MARGIN)).cast(pl.Int8)
