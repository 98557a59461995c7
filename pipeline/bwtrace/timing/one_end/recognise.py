"""Decides which flows carry a payload stamp, from their content alone.

A layout fits a flow when its numbers count up and its clock keeps pace with the capture's. Random bytes
pass for one pair of packets less than once in 10^13, and a flow needs several pairs.
"""

from itertools import pairwise

import numpy as np
import polars as pl

from bwtrace.read.captures.network import TCP
from bwtrace.tables.constants import is_constant
from bwtrace.tables.schemas import PAYLOAD_WORDS
from bwtrace.tables.spool.frames import only, stacked
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.lookup import in_flows
from bwtrace.timing.stamps import LAYOUTS
from bwtrace.timing.stamps.layout import Layout

_USABLE = (pl.col("protocol") != TCP) & (pl.col("payload_captured") >= 10)
_READ = ("flow", "time_ns", "protocol", "payload_size", "payload_captured", *PAYLOAD_WORDS)
_TRIAL = ("layout", "flow")
_MIN_PACKETS = 4
_SAMPLE_PACKETS = 256
_MAX_FLOWS = 4096  # those with the most packets
_MAX_STREAMS = 64
_MAX_STEP = 1000
_MAX_DELAY_CHANGE_NS = 10**10
_AGREEMENT = 0.7


def recognise(packets: Spool) -> dict[Layout, pl.Series]:
    """The flows that each layout explains best."""
    flows = packets.grouped(["flow"], len=_USABLE.sum().cast(pl.Int64)).group_by("flow").sum()
    flows = flows.filter(pl.col("len") >= _MIN_PACKETS).top_k(_MAX_FLOWS, by=["len", "flow"])
    if flows.is_empty():
        return {}
    sample = _first_packets(packets, flows)
    read = [layout.read(sample) for layout in LAYOUTS]
    stamps = pl.concat([sample["flow", "time_ns"]] * len(read)).hstack(pl.concat(read))
    stamps = stamps.hstack([pl.Series("layout", np.repeat(np.arange(len(read)), sample.height))])
    best = _fits(stamps.lazy()).sort("mismatch_ns", "layout").unique("flow", keep="first").collect(engine="in-memory")
    return {LAYOUTS[k]: best.filter(layout=k)["flow"] for k in best["layout"].unique().sort()}


def _first_packets(packets: Spool, flows: pl.DataFrame) -> pl.DataFrame:
    wanted, heads = flows["len"].clip(upper_bound=_SAMPLE_PACKETS).sum(), packets.slice(0, 0).select(_READ)
    for span in pairwise(packets.borders):
        piece = only(packets.slice(*span), _USABLE & in_flows(flows["flow"]))
        rows = stacked([heads, piece.select(_READ)])
        heads = rows.head(_SAMPLE_PACKETS) if is_constant(rows["flow"]) else rows.group_by("flow").head(_SAMPLE_PACKETS)
        if heads.height >= wanted:
            break
    return heads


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
            pl.col("pairs") >= _MIN_PACKETS - 1,
            pl.col("agree") >= _AGREEMENT,
            pl.col("ticking") >= 0.05,
            pl.col("pace").is_between(1e-3, 1e2),
        )
        .select(*_TRIAL, "mismatch_ns")
    )
