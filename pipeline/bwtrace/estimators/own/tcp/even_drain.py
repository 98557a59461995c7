"""The capacity of the link at which each of many transfers kept a queue standing, found for all at once.

It is the plain case of `drain`: the queue drained at one rate, however the sender spaced its segments. Other packets
may have come between some of them, but then whole ones. Flows that share the queue are measured together, by counting
all their bits between two segments of one flow.
"""

from typing import NamedTuple

import numpy as np

from bwtrace.estimators.own.tcp.link import FASTER
from bwtrace.estimators.own.tcp.port import FEWEST_SPANS
from bwtrace.estimators.own.tcp.queue import RUN
from bwtrace.estimators.own.tcp.sharing import AIR_TIME
from bwtrace.stages.flows.deliveries import SAME_PACE, Deliveries
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.slices import Slices

_SCALES = (1, RUN, RUN**2, RUN**3)  # deliveries in a span; longer ones outlast the batches of ACKs and of cards

_RESHAPED = 0.1  # by which a span's time in must differ from its time out, to show that the link set the latter
_FEWEST_RESHAPED = 4
_RARE, _COMMON = 0.03, 0.1  # of the spans
_WHOLE = 0.1  # of a packet's time
_LEAST_ERROR = 0.015  # tokens and frames make a link's rate depend a little on its packets


class Drains(NamedTuple):
    """For each link; NaN unless its rate shows."""

    value_bps: Floats
    low_bps: Floats
    high_bps: Floats


class _Runs(NamedTuple):
    """Spans through which the queue stood."""

    bits: Floats
    out_s: Floats
    queued_s: Floats  # by which the time out exceeds the time in
    links: Slices

    @classmethod
    def of(cls, seen: Deliveries, links: Slices, breaks: Ints, scale: int, chosen: Bools) -> "_Runs":
        first = np.flatnonzero((breaks[scale:] == breaks[:-scale]) & links.spread(chosen)[scale:])
        bits, out_s, queued_s = (each[first + scale] - each[first] for each in (seen.bits, seen.recv_s, seen.delay_s))
        return cls(bits, out_s, queued_s, links.among(first))

    def off(self, pace: Floats) -> Floats:
        """Each one's pace against its link's, less 1."""
        return np.asarray(self.out_s / (self.bits * self.links.spread(pace)) - 1)

    def share(self, which: Bools) -> Floats:
        return np.asarray(self.links.sum(which) / self.links.counts.clip(1))


def drains(seen: Deliveries, sharing: Slices) -> Drains:
    """`sharing` are the flows of each link."""
    links, breaks = seen.flows.joined(sharing), np.cumsum(~seen.held_up | (seen.gap_bits <= 0), dtype=np.int32)
    found, undecided = Drains._make(np.full((3, len(links)), np.nan)), np.ones(len(links), np.bool_)
    packet_bits, tick_s = sharing.max(seen.packet_bits), sharing.max(seen.tick_s)
    single = runs = _Runs.of(seen, links, breaks, 1, undecided)
    for scale in _SCALES:
        undecided &= runs.links.counts >= max(FEWEST_SPANS, RUN * scale)
        if not undecided.any():
            break
        pace = runs.links.quantile(runs.out_s / runs.bits, 1 / 2).clip(1e-15)
        at_pace, longer = np.abs(runs.off(pace)) < SAME_PACE, _Runs.of(seen, links, breaks, RUN * scale, undecided)
        is_sharp = undecided & (runs.share(at_pace) > 1 / 2)
        holds = is_sharp & _lasts(longer, pace) & _is_set_by_link(runs, at_pace, tick_s)
        if holds.any():
            holds &= _accounts_for_time(single, pace, packet_bits)
        if scale > 1 and holds.any():
            holds &= ~_shows_faster_link(single, pace)
        rate_bps = (runs.links.sum(runs.bits * at_pace) / runs.links.sum(runs.out_s * at_pace).clip(1e-15))[holds]
        error = _LEAST_ERROR if scale == 1 else SAME_PACE
        found.value_bps[holds], found.low_bps[holds] = rate_bps, (1 - error) * rate_bps
        found.high_bps[holds] = (1 + error) * rate_bps * (AIR_TIME if scale > RUN else 1)  # as uneven as a radio
        undecided, runs = undecided & ~holds, longer
    return found


def _lasts(longer: _Runs, pace: Floats) -> Bools:
    """Longer runs keep this pace too, and none is faster. A link further on makes quick pairs, but no quick runs."""
    off = longer.off(pace)
    return np.asarray(
        (longer.share(np.abs(off) < SAME_PACE) > RUN * _RARE) & (longer.share(off < 1 / FASTER - 1) < _RARE)
    )


def _accounts_for_time(single: _Runs, pace: Floats, packet_bits: Floats) -> Bools:
    """The link was busy with these packets or with whole others. A radio's pauses, or a change of rate, are neither."""
    late_s = single.out_s - single.bits * single.links.spread(pace)
    packets = late_s / single.links.spread(pace * packet_bits)
    is_other = (packets > 1 / 2) & (np.abs(packets - packets.round()) < _WHOLE)
    return np.asarray(single.links.sum(late_s * ~is_other) < (FASTER - 1) * single.links.sum(single.out_s))


def _shows_faster_link(single: _Runs, pace: Floats) -> Bools:
    """Long spans even out other traffic too, but then many single gaps have the link's own pace. Bunches are faster."""
    quick = single.links.quantile(single.out_s / single.bits, _COMMON).clip(1e-15)
    is_peak = single.share(np.abs(single.off(quick)) < SAME_PACE) > _COMMON
    return np.asarray(is_peak & (FASTER * quick < pace) & (pace < RUN * quick))


def _is_set_by_link(runs: _Runs, at_pace: Bools, tick_s: Floats) -> Bools:
    """Spans that went in at another pace came out at this one. A paced sender's are even only if nothing met them."""
    reshaped = np.abs(runs.queued_s) > _RESHAPED * runs.out_s + runs.links.spread(1.2 * tick_s)
    evened = runs.links.sum(reshaped & at_pace)
    return np.asarray((evened >= _FEWEST_RESHAPED) & (RUN * evened > runs.links.sum(reshaped)))
