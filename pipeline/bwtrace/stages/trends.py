"""Trains to the `trends` table: how fast one-way delay grew along each."""

import math

import numpy as np
import polars as pl

from bwtrace.runtime.compiled import kernel
from bwtrace.stages.coalescence import held_back
from bwtrace.stages.overflow import inherits_queue, overflowed, queue_edges
from bwtrace.stages.pairwise import group_medians, pairwise_tests
from bwtrace.stages.trains import STEADY
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.probe_arrays import ProbeArrays, spans
from bwtrace.tables.schemas import TRENDS

START_UP = 0.1  # of a train; queues settle to the new load in it
_BLOCKS = 6
_OVERLOADED, _USUAL_SPARE = 0.02, 0.4  # a slope; and A/C, with which the slope gives 1/C
_FITTED = ("probes", "duration_s", "rate_bps", "slope", "slope_error", "lost", "overflowed")


def trends(probes: pl.DataFrame, arrays: ProbeArrays, trains: pl.DataFrame, coalesced: bool) -> pl.DataFrame:
    steady = trains.filter(pl.col("kind").is_in(STEADY))
    if steady.is_empty():
        return TRENDS.empty()
    first, end = spans(steady)
    full = overflowed(arrays)
    fits = np.full((len(first), len(_FITTED)), np.nan)
    delay = np.where(held_back(arrays, first, end, coalesced), np.nan, arrays.delay_s)
    _fit(arrays.send_s, delay, arrays.bits, arrays.lost, full, first, end, np.empty((_BLOCKS, 4)), fits)
    table = steady.select("path", "train").hstack(pl.DataFrame(fits, schema=_FITTED, orient="row"))
    edges = queue_edges(arrays, trains)
    inherited = edges.filter(inherits_queue(edges))["train"]
    table = table.with_columns(inherited_queue=pl.col("train").is_in(inherited.implode()))
    table = table.filter(pl.all_horizontal(pl.col(_FITTED).is_finite()))
    tests = pairwise_tests(group_medians(probes, arrays, steady))
    return TRENDS.conform(table.join(tests, on="train", how="left", maintain_order="left"))


@kernel
def _fit(
    send: Floats,
    delay: Floats,
    bits: Floats,
    lost: Bools,
    full: Bools,
    first: Ints,
    end: Ints,
    blocks: Floats,
    out: Floats,
) -> None:
    """Least squares of delay, and of bits sent, against send time.

    A queue's delay is a random walk, so the textbook error of the slope would be far too small. The error
    comes instead from how the slope varies between blocks: for a walk, that variance is three times the fit's.
    """
    for train in range(len(first)):
        stop = first[train]
        while stop < end[train] and not full[stop]:
            stop += 1
        overflow = stop < end[train]
        stop += overflow  # the probe that found it full still counts; leaving it out would flatten the slope
        start = first[train] + math.floor(START_UP * (stop - first[train]))
        for k in range(_BLOCKS):
            blocks[k, 0] = blocks[k, 1] = blocks[k, 2] = blocks[k, 3] = 0.0
        n = st = sd = sb = stt = std = stb = sent = missing = t = 0.0
        origin = np.nan
        for i in range(start, stop):
            sent, missing = sent + bits[i], missing + lost[i]
            if math.isnan(delay[i]):
                continue
            origin = send[i] if math.isnan(origin) else origin
            t, k = send[i] - origin, (i - start) * _BLOCKS // (stop - start)
            n, st, sd, sb = n + 1, st + t, sd + delay[i], sb + sent
            stt, std, stb = stt + t * t, std + t * delay[i], stb + t * sent
            blocks[k, 0] += 1
            blocks[k, 1] += t
            blocks[k, 2] += delay[i]
            blocks[k, 3] += sent
        if n < _BLOCKS:
            continue
        slope = (n * std - st * sd) / (n * stt - st * st)
        rate = (n * stb - st * sb) / (n * stt - st * st)
        # Where a queue stands, a sender's unevenness moves it too. That is no noise: the rate shares it.
        per_bit = (slope + _USUAL_SPARE) / rate if slope > _OVERLOADED else 0.0
        squares = steps = 0.0
        for k in range(1, _BLOCKS):
            if blocks[k, 0] and blocks[k - 1, 0]:
                passed = blocks[k, 1] / blocks[k, 0] - blocks[k - 1, 1] / blocks[k - 1, 0]
                gained = blocks[k, 2] / blocks[k, 0] - blocks[k - 1, 2] / blocks[k - 1, 0]
                extra = blocks[k, 3] / blocks[k, 0] - blocks[k - 1, 3] / blocks[k - 1, 0] - rate * passed
                off = (gained - slope * passed - per_bit * extra) * _BLOCKS / t
                squares += off * off
                steps += 1
        out[train, 0], out[train, 1], out[train, 2] = stop - start, t, rate
        out[train, 3], out[train, 4] = slope, math.sqrt(squares / (steps - 1) / 3)
        out[train, 5], out[train, 6] = missing, overflow
