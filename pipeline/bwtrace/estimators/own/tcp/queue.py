"""What a transfer's standing queue shows: the line through its rates in and out, and whether it drained evenly.

While a link of capacity C is busy, a span of the transfer comes out of it in

    time out = bits / C + u · time in

on average, where u is the load of the other traffic in the same queue. TCP sends unevenly enough to measure both.
With no other traffic, or a queue for each flow, u is 0.
"""

from typing import NamedTuple

import numpy as np

from bwtrace.estimators.interface import once
from bwtrace.estimators.own.tcp.port import Port, port_of
from bwtrace.stages.deliveries import Spans
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.arrays import Bools

FEWEST_SPANS = 20
RUN, LONG_RUN = 4, 16  # segments

_SHALLOW = 0.05  # of the deep delays; a shorter wait may be at a faster link, such as a shaper's port
_EVEN_SCALES = (64, 256, 1024)  # segments; long enough to outlast the batches of ACKs and of network cards
_FEWEST_APART = 4  # spans that do not overlap
_EVEN = 0.02  # between the quartiles, at the first scale; other traffic that takes 2% of the link leaves more


class PaceLine(NamedTuple):
    pace: float  # 1/C
    load: float
    pace_error: float
    load_error: float


@once
def _usual_pace(evidence: PathEvidence) -> float:
    pace = evidence.deliveries.spans(2).pace
    return float(np.median(pace)) if len(pace) else 0.0


@once
def _waited(evidence: PathEvidence) -> Bools:
    seen = evidence.deliveries
    segment_s = seen.segment_bits * _usual_pace(evidence)
    return np.asarray(seen.delay_s > max(seen.least_wait_s, segment_s, _SHALLOW * np.quantile(seen.delay_s, 0.9)))


@once
def port(evidence: PathEvidence) -> Port | None:
    return port_of(evidence.deliveries, _in_line(evidence, _waited(evidence)))


@once
def queued(evidence: PathEvidence) -> Bools:
    """Whether each delivery waited in the transfer's main queue."""
    return _waited(evidence) & ~found.on_tokens if (found := port(evidence)) else _waited(evidence)


def _in_line(evidence: PathEvidence, waited: Bools) -> Bools:
    """Whether each delivery waited, and was sent before the one ahead of it had left the queue."""
    seen = evidence.deliveries
    follows = np.diff(seen.send_s) < seen.delay_s[:-1] + np.diff(seen.bits) * _usual_pace(evidence)
    return np.append(False, waited[:-1] & waited[1:] & follows)


@once
def _held_up(evidence: PathEvidence) -> Bools:
    return _in_line(evidence, queued(evidence))


def standing(evidence: PathEvidence, segments: int) -> Spans:
    """The spans during which the queue never emptied."""
    return evidence.deliveries.unbroken(segments, _held_up(evidence))


def surely_busy(evidence: PathEvidence, segments: int) -> Spans:
    spans = evidence.deliveries.spans(segments)
    return spans.where(evidence.deliveries.sent_into_queue(spans) & queued(evidence)[spans.first])


def line(evidence: PathEvidence, spans: Spans) -> PaceLine | None:
    """By least squares, allowing for coarse send times, and for spans that overlap."""
    if len(spans.bits) < FEWEST_SPANS:
        return None
    pace_in, pace_out = spans.in_s / spans.bits, spans.pace
    centred = pace_in - pace_in.mean()
    variance = centred.var() - evidence.tick_s**2 / 6 * np.mean(spans.bits**-2)
    if variance <= centred.var() / 10:
        return None
    load = np.mean(centred * pace_out) / variance
    pace, overlap = pace_out.mean() - load * pace_in.mean(), np.mean(spans.last - spans.first)
    misfit = pace_out - pace - load * pace_in
    error = np.sqrt(overlap * np.sum((centred * misfit) ** 2)) / len(centred) / variance
    return PaceLine(float(pace), float(load), float(error * pace_in.mean()), float(error))


@once
def even_pace(evidence: PathEvidence) -> tuple[float, float] | None:
    """The pace and its relative error, if the queue drained at one rate. Other traffic would make it wander."""
    for segments in _EVEN_SCALES:
        spans = standing(evidence, segments)
        if len(spans.bits) < FEWEST_SPANS or np.sum(1 / (spans.last - spans.first)) < _FEWEST_APART:
            return None
        low, middle, high = np.quantile(spans.pace, [0.25, 0.5, 0.75])
        if high - low < middle * _EVEN * np.sqrt(_EVEN_SCALES[0] / segments):
            return float(middle), float((high - low) / middle / 2)
    return None
