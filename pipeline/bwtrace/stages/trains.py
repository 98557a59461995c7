"""Probes to the `trains` table."""

import numpy as np
import polars as pl

from bwtrace.stages.cuts import LONG_TRAIN, cut, is_chirp
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.constants import is_constant
from bwtrace.tables.frames import array_of, frame_of
from bwtrace.tables.probe_arrays import ProbeArrays
from bwtrace.tables.schemas import TRAINS
from bwtrace.tables.slices import Slices

_STREAM_PROBES, _STREAM_S = 300, 0.3
_LATE = 2**63 - 1
NO_TRAIN = 2**32 - 1  # in an array of the probes' `train`
_KINDS = pl.Series(["envelope", "chirp", "pair", "burst", "stream", "train"])  # the first that fits counts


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


def are_steady(trains: pl.DataFrame) -> Bools:
    return ((trains["kind"] == "train") | (trains["kind"] == "stream")).to_numpy()


def trains(probes: pl.DataFrame, arrays: ProbeArrays) -> pl.DataFrame:
    """A row for each `train` of labelled probes."""
    if not probes["train"].count():
        return TRAINS.empty()
    runs = Slices.of_runs(array_of(probes["train"], NO_TRAIN))
    first, end, numbers = runs.starts, runs.edges[1:], probes["train"].gather(runs.starts)

    def count(which: Bools) -> Ints:
        return runs.among(np.flatnonzero(which)).counts

    recv, size = probes["send_ns"] + probes["delay_ns"], arrays.bits
    (began, duration_s), (_, arrival_s) = _extents(probes["send_ns"], runs), _extents(recv, runs)
    bits, counts = runs.sum(size), runs.counts
    bits_out, expires = bits - size[first], np.zeros(len(runs), np.bool_)
    if not arrays.arrived.all():
        rows = np.append(np.flatnonzero(arrays.arrived), probes.height - 1)
        bits_out = runs.sum(size * arrays.arrived) - size[rows[np.searchsorted(rows[:-1], first)]]
        short_lived = (probes["ttl"] < (probes["ttl"].max() or 0)) | probes["reply_ns"].is_not_null()
        expires = count(~arrays.arrived & ~arrays.lost & array_of(short_lived, False)) > 0
    is_stream = (counts >= _STREAM_PROBES) & (duration_s >= _STREAM_S)
    marks = [expires, is_chirp(first, end, arrays.send_s), counts == 2, counts < LONG_TRAIN, is_stream, counts > 0]
    table = frame_of(
        path=probes["path"].gather(first),
        train=numbers,
        kind=_KINDS.gather(np.argmax(marks, axis=0)),
        first=first,
        probes=counts,
        size=bits / 8 / counts,
        start_ns=began,
        duration_s=duration_s,
        rate_in_bps=(bits - size[first]) / np.where(duration_s > 0, duration_s, np.nan),
        rate_out_bps=bits_out / np.where(arrival_s > 0, arrival_s, np.nan),
        lost=count(arrays.lost),
        reordered=0 * counts if recv.drop_nulls().is_sorted() else count(array_of(recv < recv.cum_max(), False)),
        ttl=_least(probes["ttl"], runs),
    )
    return TRAINS.conform(table.drop_nulls("train") if numbers.has_nulls() else table)


def _extents(times: pl.Series, runs: Slices) -> tuple[Ints, Floats]:
    """Each run's earliest time, and the seconds to its latest; NaN if it has none."""
    earliest, latest = runs.min(array_of(times, _LATE), 0), runs.max(array_of(times, -_LATE), 0)
    return earliest, np.where(earliest <= latest, (latest - earliest) / 1e9, np.nan)


def _least(ttl: pl.Series, runs: Slices) -> pl.Series:
    if is_constant(ttl):
        return ttl.new_from_index(0, len(runs))
    return pl.Series(runs.min(array_of(ttl.cast(pl.Int16), 256), 0)).cast(pl.UInt8, strict=False)
