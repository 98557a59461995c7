"""Probes to the `trains` table."""

import numpy as np
import polars as pl

from bwtrace.stages.cuts import LONG_TRAIN, cut, is_chirp
from bwtrace.tables.arrays import Bools, Ints
from bwtrace.tables.constants import is_constant
from bwtrace.tables.probe_arrays import ProbeArrays, spans
from bwtrace.tables.schemas import TRAINS

STEADY = ("train", "stream")
_STREAM_PROBES, _STREAM_S = 300, 0.3
_LATE = 2**63 - 1


def label_trains(probes: pl.DataFrame, arrays: ProbeArrays, tick_s: float) -> pl.DataFrame:
    """The probes with their `train`. One whose send time is unknown goes with the one before."""
    timed = np.flatnonzero(~np.isnan(arrays.send_s)) if probes["send_ns"].has_nulls() else None
    if timed is None:
        starts = cut(arrays.send_s, np.cumsum(arrays.bits), tick_s)
    elif len(timed):
        starts = timed[cut(arrays.send_s[timed], np.cumsum(arrays.bits)[timed], tick_s)]
    else:
        return probes
    starts[:1] = 0
    counts = np.diff(starts, append=probes.height)
    numbers = pl.Series("train", np.repeat((np.cumsum(counts > 1) - 1).astype(np.uint32), counts))
    return probes.with_columns(numbers.scatter(starts[counts < 2], None))


def trains(probes: pl.DataFrame, arrays: ProbeArrays) -> pl.DataFrame:
    """A row for each `train` of labelled probes."""
    if not probes["train"].count():
        return TRAINS.empty()
    runs = probes["train"].rle().struct.unnest()
    runs = runs.select(train="value", probes="len", first=pl.col("len").cum_sum() - pl.col("len"))
    starts = runs["first"].to_numpy().astype(np.int64)

    def per_run(how: np.ufunc, values: pl.Series, missing: int) -> pl.Series:
        if is_constant(values):
            return values.new_from_index(0, len(starts))
        found = how.reduceat((values.fill_null(missing) if values.has_nulls() else values).to_numpy(), starts)
        return pl.Series(found).scatter(np.flatnonzero(found == missing), None)

    def count(which: Bools) -> Ints:
        return np.diff(np.searchsorted(np.flatnonzero(which), np.append(starts, probes.height)))

    send, arrived, size = probes["send_ns"], arrays.arrived, arrays.bits
    recv = send + probes["delay_ns"]
    began, ended, first_in, last_in = (
        per_run(*how) for t in (send, recv) for how in ((np.minimum, t, _LATE), (np.maximum, t, -_LATE))
    )
    bits = bits_out = np.add.reduceat(size, starts)
    leading, expired = size[starts], np.zeros(probes.height, np.bool_)
    if not arrived.all():
        bits_out = np.add.reduceat(size * arrived, starts)
        rows = np.append(np.flatnonzero(arrived), probes.height - 1)
        leading = size[rows[np.searchsorted(rows[:-1], starts)]]
        short_lived = (probes["ttl"] < (probes["ttl"].max() or 0)).fill_null(False) | probes["reply_ns"].is_not_null()
        expired = ~arrived & ~arrays.lost & short_lived.to_numpy()
    table = runs.with_columns(
        path=probes["path"].gather(starts),
        size=bits / 8 / runs["probes"].to_numpy(),
        ttl=per_run(np.minimum, probes["ttl"].cast(pl.Int16), 256),
        lost=count(arrays.lost),
        expired=count(expired),
        start_ns=began,
        duration_s=(ended - began) / 1e9,
        bits_in=bits - size[starts],
        bits_out=bits_out - leading,
        arrival_s=(last_in - first_in) / 1e9,
        reordered=0 if recv.drop_nulls().is_sorted() else count((recv < recv.cum_max()).fill_null(False).to_numpy()),
    ).drop_nulls("train")
    return TRAINS.conform(_with_kinds(table, arrays))


def _with_kinds(table: pl.DataFrame, arrays: ProbeArrays) -> pl.DataFrame:
    chirp = is_chirp(*spans(table), arrays.send_s)
    count, duration = pl.col("probes"), pl.col("duration_s")
    return table.with_columns(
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
