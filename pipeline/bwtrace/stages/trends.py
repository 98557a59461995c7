"""Trains to the `trends` table: how fast one-way delay grew along each."""

import math

import numpy as np
import polars as pl

from bwtrace.runtime.compiled import kernel
from bwtrace.stages.coalescence import held_back
from bwtrace.stages.overflow import at_rest_s, inherits_queue, overflowed, queue_edges
from bwtrace.stages.pairwise import pairwise_tests
from bwtrace.stages.trains import are_steady
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.probe_arrays import ProbeArrays, spans
from bwtrace.tables.schemas import TRENDS

START_UP = 0.1  # of a train; queues settle to the new load in it
_BLOCKS = 6
_OVERLOADED, _USUAL_SPARE = 0.02, 0.4  # a slope; and A/C, with which the slope gives 1/C
_FITTED = ("probes", "duration_s", "rate_bps", "slope", "slope_error", "lost", "overflowed")


def trends(probes: pl.DataFrame, arrays: ProbeArrays, trains: pl.DataFrame, coalesced: bool) -> pl.DataFrame:
    if not (is_steady := are_steady(trains)).any():
        return TRENDS.empty()
    first, end = (at[is_steady] for at in spans(trains))
    full = overflowed(arrays)
    fits = np.full((len(first), len(_FITTED)), np.nan)
    held = held_back(arrays, first, end, coalesced)
    _fit(arrays.send_s, arrays.delay_s, held, arrays.bits, arrays.lost, full, first, end, np.empty((_BLOCKS, 4)), fits)
    edges, fitted = queue_edges(arrays, trains), np.isfinite(fits).all(axis=1)
    rows, missing = np.flatnonzero(is_steady)[fitted], np.flatnonzero(~arrays.arrived)
    among_arrived = (at[fitted] - np.searchsorted(missing, at[fitted]) for at in (first, end))
    columns = [
        *(column.gather(rows) for column in trains["path", "train"]),
        *(pl.Series(name, values[fitted]) for name, values in zip(_FITTED, fits.T, strict=True)),
        pl.Series("inherited_queue", inherits_queue(edges, at_rest_s(edges))[rows]),
        *pairwise_tests(probes["delay_ns"].drop_nulls().to_numpy(), *among_arrived),
    ]
    return TRENDS.conform(pl.DataFrame(columns))


@kernel
def _fit(
    send: Floats,
    delay: Floats,
    held: Bools,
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
        origin, k = np.nan, 0
        for i in range(start, stop):
            sent, missing = sent + bits[i], missing + lost[i]
            if held[i] or math.isnan(delay[i]):
                continue
            origin = send[i] if math.isnan(origin) else origin
            t = send[i] - origin
            while (k + 1) * (stop - start) <= (i - start) * _BLOCKS:
                k += 1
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
