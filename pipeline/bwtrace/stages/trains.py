"""Probes to the `trains` table."""

import numpy as np
import polars as pl

from bwtrace.stages.cuts import LONG_TRAIN, cut, is_chirp
from bwtrace.tables.probe_arrays import ProbeArrays
from bwtrace.tables.schemas import TRAINS

STEADY = ("train", "stream")
_STREAM_PROBES, _STREAM_S = 300, 0.3


def label_trains(probes: pl.DataFrame, arrays: ProbeArrays, tick_s: float) -> pl.DataFrame:
    """The probes with their `train`. One whose send time is unknown goes with the one before."""
    timed = np.flatnonzero(~np.isnan(arrays.send_s))
    if not len(timed):
        return probes
    starts = timed[cut(arrays.send_s[timed], np.cumsum(arrays.bits)[timed], tick_s)]
    starts[0] = 0
    counts = np.diff(starts, append=probes.height)
    numbers = pl.Series(np.cumsum(counts > 1) - 1).set(pl.Series(counts < 2), None).cast(pl.UInt32)
    return probes.with_columns(train=numbers.gather(np.repeat(np.arange(len(counts)), counts)))


def trains(probes: pl.DataFrame, arrays: ProbeArrays) -> pl.DataFrame:
    """A row for each `train` of labelled probes."""
    bits, recv = pl.col("size").cast(pl.Float64) * 8, pl.col("send_ns") + pl.col("delay_ns")
    arrived = pl.col("delay_ns").is_not_null()
    short_lived = (pl.col("ttl") < pl.col("ttl").max()).fill_null(False) | pl.col("reply_ns").is_not_null()
    table = (
        probes.lazy()
        .with_row_index("first")
        .with_columns(recv=recv, bits=bits, expired=~arrived & ~pl.col("lost") & short_lived)
        .with_columns(overtook=pl.col("recv") < pl.col("recv").cum_max())
        .drop_nulls("train")
        .group_by("train", maintain_order=True)
        .agg(
            pl.col("path", "first").first(),
            pl.col("size").mean(),
            pl.col("ttl").min(),
            pl.col("lost", "expired").sum(),
            probes=pl.len(),
            start_ns=pl.col("send_ns").min(),
            duration_s=(pl.col("send_ns").max() - pl.col("send_ns").min()) / 1e9,
            bits_in=pl.col("bits").sum() - pl.col("bits").first(),
            bits_out=pl.col("bits").filter(arrived).sum() - pl.col("bits").filter(arrived).first(),
            arrival_s=(pl.col("recv").max() - pl.col("recv").min()) / 1e9,
            reordered=pl.col("overtook").sum(),
        )
        .collect()
    )
    if table.is_empty():
        return TRAINS.empty()
    first = table["first"].to_numpy().astype(np.int64)
    chirp = is_chirp(first, first + table["probes"].to_numpy(), arrays.send_s)
    count, duration = pl.col("probes"), pl.col("duration_s")
    return TRAINS.conform(
        table.with_columns(
            rate_in_bps=pl.when(duration > 0).then(pl.col("bits_in") / duration),
            rate_out_bps=pl.when(pl.col("arrival_s") > 0).then(pl.col("bits_out") / pl.col("arrival_s")),
            kind=pl.coalesce(
                pl.when(pl.col("expired") > 0).then(pl.lit("envelope")),
                pl.when(pl.Series(chirp)).then(pl.lit("chirp")),
                pl.when(count == 2).then(pl.lit("pair")),
                pl.when(count < LONG_TRAIN).then(pl.lit("burst")),
                pl.when(count >= _STREAM_PROBES, duration >= _STREAM_S).then(pl.lit("stream")),
                pl.lit("train"),
            ),
        )
    )
