"""Decides which flows carry a payload stamp, from their content alone.

A layout fits a flow when its numbers count up and its clock keeps pace with the capture's. Random bytes
pass for one pair of packets less than once in 10^13, and a flow needs several pairs.
"""

import numpy as np
import polars as pl

from bwtrace.timing.stamps import LAYOUTS
from bwtrace.timing.stamps.layout import Layout

_TRIAL = ("layout", "flow")
MIN_PACKETS = 4
_MAX_STREAMS = 64
_MAX_STEP = 1000
_MAX_DELAY_CHANGE_NS = 10**10
_AGREEMENT = 0.7


def best_layouts(sample: pl.DataFrame) -> dict[Layout, pl.Series]:
    """From the first packets of each flow."""
    tried = enumerate(layout.read(sample) for layout in LAYOUTS)
    if not (read := {k: stamps for k, stamps in tried if stamps["holds"].any()}):
        return {}
    stamps = pl.concat([sample["flow", "time_ns"]] * len(read)).hstack(pl.concat(read.values()))
    stamps = stamps.hstack([pl.Series("layout", np.repeat(list(read), sample.height))])
    best = _fits(stamps.lazy()).sort("mismatch_ns", "layout").unique("flow", keep="first").collect(engine="in-memory")
    return {LAYOUTS[k]: best.filter(layout=k)["flow"] for k in best["layout"].unique().sort()}


def _fits(stamps: pl.LazyFrame) -> pl.LazyFrame:
    step, sent, passed = pl.col("step"), pl.col("sent"), pl.col("passed")
    follows = step.abs().is_between(1, _MAX_STEP) & (sent * step.sign() >= 0)
    follows &= (sent - passed).abs() < _MAX_DELAY_CHANGE_NS
    return (
        stamps.filter(pl.col("holds"), pl.col("holds").mean().over(_TRIAL) >= 0.25)
        .filter(pl.len().over(*_TRIAL, "stream") >= pl.len().over(_TRIAL) / _MAX_STREAMS)
        .sort(*_TRIAL, "stream", maintain_order=True)
        .with_columns(step=pl.col("seq").diff(), sent=pl.col("send_ns").diff(), passed=pl.col("time_ns").diff())
        .filter(pl.all_horizontal(pl.col(*_TRIAL, "stream").diff() == 0))
        .filter((step != 0) | (sent != 0))  # a copy is no evidence either way
        .group_by(_TRIAL)
        .agg(
            pairs=pl.len(),
            agree=follows.mean(),
            ticking=(sent % 10**9 != 0).mean(),  # a counter can pass for the seconds, but not for their fraction too
            pace=sent.filter(follows).abs().sum() / passed.filter(follows).sum(),
            mismatch_ns=(sent - passed).abs().clip(0, _MAX_DELAY_CHANGE_NS).mean(),
        )
        .filter(
            pl.col("pairs") >= MIN_PACKETS - 1,
            pl.col("agree") >= _AGREEMENT,
            pl.col("ticking") >= 0.05,
            pl.col("pace").is_between(1e-3, 1e2),
        )
        .select(*_TRIAL, "mismatch_ns")
    )
