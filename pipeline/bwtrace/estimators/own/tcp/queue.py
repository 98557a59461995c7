"""What a transfer's standing queue shows: the line through its rates in and out, and whether it drained evenly.

While a link of capacity C is busy, a span of the transfer comes out of it in

    time out = bits / C + u · time in

on average, where u is the load of the other traffic in the same queue. TCP sends unevenly enough to measure both.
With no other traffic, or a queue for each flow, u is 0.
"""

from typing import NamedTuple

import numpy as np

from bwtrace.estimators.own.gap_modes import SAME_RATE, Mode
from bwtrace.estimators.own.tcp.port import FEWEST_SPANS, LONG_RUN, Port, port_of
from bwtrace.runtime.once import once
from bwtrace.stages.passages import Passages, Spans
from bwtrace.tables.arrays import Bools
from bwtrace.tables.order import median, quantile, quantiles

RUN = 4  # segments
KEPT_FULL = 1 / 5  # of the time; a queue that stood for less is that of the flow's own bursts
SURE, VAGUE = 0.03, 0.15  # errors of a load

_SHALLOW = 0.05  # of the deep delays; a shorter wait may be at a faster link, such as a shaper's port
_LONGEST_BATCH_S = 0.02  # of a card or a radio; half of the time for which Linux delays an ACK
_EVEN_SCALES = (64, 256, 1024)  # segments; long enough to outlast the batches of ACKs and of network cards


class PaceLine(NamedTuple):
    pace: float  # 1/C
    load: float
    pace_error: float
    load_error: float

    @property
    def is_flat(self) -> bool:
        return abs(self.load) + 2 * self.load_error < 2 * SURE

    @property
    def is_loaded(self) -> bool:
        """Whether a faster sender clearly got more through."""
        return self.load_error < VAGUE / 2 and self.load - 2 * self.load_error > 2 * SURE


@once
def _usual_pace(seen: Passages) -> float:
    pace = seen.spans(2).pace
    return float(median(pace)) if len(pace) else 0.0


@once
def _waited(seen: Passages) -> Bools:
    least_s = max(
        seen.precision.wait_s, seen.packet_bits * _usual_pace(seen) / 2, _SHALLOW * quantile(seen.delay_s, 0.9)
    )
    # A receiver may hold an ACK, and a card a batch, until the next is due.
    if len(seen) > 1 and (seen.precision.by_acks or median(np.diff(seen.bits)) > 1.5 * seen.packet_bits):
        least_s = max(least_s, float(quantile(seen.gap_out_s, 1 / 4)))
    return np.asarray(seen.delay_s > least_s)


@once
def port(seen: Passages) -> Port | None:
    return port_of(seen, _in_line(seen, _waited(seen)))


@once
def queued(seen: Passages) -> Bools:
    """Whether each segment waited in the transfer's main queue."""
    return _waited(seen) & ~found.on_tokens if (found := port(seen)) else _waited(seen)


def _in_line(seen: Passages, waited: Bools) -> Bools:
    """Whether each segment waited, and was sent before the one ahead of it had left the queue.

    A slow reader holds back each ACK until many segments have come, so only a pair's or a batch's time is allowed for.
    """
    most_s = max(2 * seen.packet_bits * _usual_pace(seen), _LONGEST_BATCH_S) if seen.precision.by_acks else np.inf
    follows = np.diff(seen.send_s) < seen.delay_s[:-1] + np.minimum(np.diff(seen.bits) * _usual_pace(seen), most_s)
    return np.append(False, waited[:-1] & waited[1:] & follows)


@once
def held_up(seen: Passages) -> Bools:
    return _in_line(seen, queued(seen))


@once
def standing_share(seen: Passages) -> float:
    """The share of the time in which the queue stood. Of a longer silence, only two round trips count."""
    gap_s = seen.gap_out_s.clip(0, 2 * (seen.rtt_s + seen.delay_s[:-1]) + 0.01)
    return float(gap_s[held_up(seen)[1:]].sum() / max(gap_s.sum(), 1e-9))


def stood_for_long(seen: Passages) -> bool:
    """A queue that empties every round trip may leave its pauses to another transfer's bursts."""
    stood_s = np.bincount(np.cumsum(~held_up(seen))[1:], seen.gap_out_s * held_up(seen)[1:])
    return bool(stood_s[stood_s > seen.rtt_s + median(seen.delay_s)].sum() > stood_s.sum() / 3)


def standing(seen: Passages, segments: int) -> Spans:
    """The spans during which the queue never emptied."""
    return seen.unbroken(segments, held_up(seen))


@once
def single_gaps(seen: Passages) -> Spans:
    """From each segment of the standing queue to the next."""
    return standing(seen, 1)


def surely_busy(seen: Passages, segments: int) -> Spans:
    """The spans that were sent whole while their first segment still waited, so that the link was never idle.

    That is settled before any other traffic comes between them, so it favours no span for what it met.
    """
    spans = seen.spans(segments)
    return spans.where((spans.in_s + seen.precision.wait_s < seen.delay_s[spans.first]) & queued(seen)[spans.first])


@once
def lines(seen: Passages) -> list[PaceLine]:
    """Through spans of a few lengths. Short ones vary most in their rate in, and long ones outlast a coarse clock."""
    return [found for segments in (RUN, 1, LONG_RUN) if (found := line(seen, surely_busy(seen, segments)))]


def line(seen: Passages, spans: Spans) -> PaceLine | None:
    """By least squares, allowing for coarse send times, and for spans that overlap."""
    if len(spans.bits) < FEWEST_SPANS:
        return None
    pace_in, pace_out = spans.in_s / spans.bits, spans.pace
    centred = pace_in - pace_in.mean()
    rounding = seen.precision.tick_s**2 / 6 * np.mean(spans.bits**-2)
    if (variance := centred.var() - rounding) <= centred.var() / 10:
        return None
    load = np.mean(centred * pace_out) / variance
    pace, overlap = pace_out.mean() - load * pace_in.mean(), np.mean(spans.last - spans.first)
    misfit = pace_out - pace - load * pace_in
    error = np.sqrt(overlap * np.sum((centred * misfit) ** 2)) / len(centred) / variance
    return PaceLine(float(pace), float(load), float(error * pace_in.mean()), float(error))


@once
def even_rate(seen: Passages) -> Mode | None:
    """The rate, if the queue drained at only one. Other traffic that takes 2% of the link would make it wander."""
    for segments in _EVEN_SCALES:
        spans = standing(seen, segments)
        if len(spans.bits) < FEWEST_SPANS or np.sum(1 / (spans.last - spans.first)) < RUN:  # that do not overlap
            return None
        low, middle, high = quantiles(spans.pace, 0.25, 0.5, 0.75)
        if high - low < middle * SAME_RATE * np.sqrt(_EVEN_SCALES[0] / segments):
            return Mode(float(1 / middle), float((high - low) / middle / 4), len(spans.bits))
    return None
