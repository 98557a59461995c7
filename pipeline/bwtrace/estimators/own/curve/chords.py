"""Slopes from one end of a train to the other, for cross traffic that makes the queue walk at random.

Least squares weighs the traffic in a train's middle most, which wastes a fifth of what the train tells about a walk.
It remains the better choice where the delays only jitter around their line, as beside even traffic.
"""

import numpy as np
import polars as pl

from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.stages.backlogs import CLEAR
from bwtrace.stages.coalescence import held_back
from bwtrace.stages.trends import START_UP
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.order import median
from bwtrace.tables.probe_arrays import spans

_END = 1 / 16  # of a train; the probes at each end are averaged
_SETTLING_PROBES = 16  # within which the queues of the other links settle
_JITTERY = 3.0  # times the scatter from probe to probe that a walk alone would have


def with_chords(evidence: PathEvidence, trends: pl.DataFrame) -> pl.DataFrame:
    """These trends, with the chords' rates, slopes and durations if the overloaded queues walked."""
    slope, error, duration = (trends[name].to_numpy() for name in ("slope", "slope_error", "duration_s"))
    overloaded = slope > CLEAR * error
    if not overloaded.any() or not trends["train"].is_in(evidence.trains["train"].implode()).all():
        return trends  # a long path has the probes of only some of its trains at hand
    # A walk with a clear drift soon leaves the empty queue behind for good, so less of its start is left out.
    rows, first, end = _timed_spans(evidence, trends, (CLEAR * error / np.maximum(slope, 1e-9)) ** 2)
    arrays = evidence.arrays
    send, delay, bits = arrays.send_s[rows], arrays.delay_s[rows], np.cumsum(arrays.bits)[rows]
    overloaded &= end - first > 2
    if not overloaded.any() or _only_jitters(delay, first[overloaded], end[overloaded], (error * duration)[overloaded]):
        return trends
    count = np.ceil(_END * (end - first)).astype(np.int64)

    def rise(values: Floats) -> Floats:
        return (_sums(values, end - count, end) - _sums(values, first, first + count)) / np.maximum(count, 1)

    time = rise(send)
    time[time <= 0] = np.nan
    chords = {
        "slope": rise(delay) / time,
        "rate_bps": rise(bits) / time,
        "duration_s": time / (1 - _END),
        "slope_error": error * np.sqrt(duration * (1 - _END) / time),
    }
    return trends.with_columns(
        pl.Series(name, values, nan_to_null=True).fill_null(trends[name]) for name, values in chords.items()
    )


def _timed_spans(evidence: PathEvidence, trends: pl.DataFrame, start_up: Floats) -> tuple[Ints, Ints, Ints]:
    """The well-timed probes, and each train's span among them: from that share of it until it filled the queue."""
    trains = trends.select("train").join(evidence.trains, on="train", maintain_order="left")
    (first, end), arrays = spans(trains), evidence.arrays
    rows = np.flatnonzero(arrays.arrived & ~held_back(arrays, first, end, evidence.coalescence.detected))
    full = np.append(np.flatnonzero(evidence.overflowed), len(arrays.bits))
    end = np.minimum(end, full[np.searchsorted(full, first)] + 1)
    left_out = np.minimum(np.maximum(start_up * (end - first), _SETTLING_PROBES), START_UP * (end - first))
    return rows, np.searchsorted(rows, first + left_out.astype(np.int64)), np.searchsorted(rows, end)


def _only_jitters(delay_s: Floats, first: Ints, end: Ints, wander_s: Floats) -> bool:
    """A walk's steps add up in their squares to how far it wanders. Jitter takes many steps and goes nowhere."""
    steps, last = np.diff(delay_s), end - 1
    squares = _sums(steps**2, first, last) - _sums(steps, first, last) ** 2 / (last - first)
    return bool(median(squares / (wander_s**2 + 1e-24)) > _JITTERY)


def _sums(values: Floats, first: Ints, end: Ints) -> Floats:
    totals = np.append(0.0, np.cumsum(values))
    return np.asarray(totals[end] - totals[first])
