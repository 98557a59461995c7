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
from bwtrace.runtime.compiled import kernel
from bwtrace.stages.flows.deliveries import SAME_PACE, Deliveries
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.slices import Slices

_SCALES = (1, RUN, RUN**2, RUN**3)  # deliveries in a span; longer ones outlast the batches of ACKs and of cards

_RESHAPED = 0.1  # by which a span's time in must fall short of its time out, to show that the link set the latter
_FEWEST_RESHAPED = 4
_RARE, _COMMON = 0.03, 0.1  # of the spans
_SAMPLE = 100  # spans from which a quantile is taken
_WHOLE = 0.1  # of a packet's time
_LEAST_ERROR = 0.015  # tokens and frames make a link's rate depend a little on its packets


class Drains(NamedTuple):
    """For each link; NaN unless its rate shows."""

    value_bps: Floats
    low_bps: Floats
    high_bps: Floats
    faster_runs: Floats  # how many outran it, as when a receiving host stalls or another flow's turn falls free


class _Tally(NamedTuple):
    """For each link, of the spans of one length through which its queue stood, against some pace."""

    spans: Floats
    out_s: Floats
    faster: Floats
    at_pace: Floats
    at_pace_bits: Floats
    at_pace_s: Floats
    got_ahead: Floats  # they went in faster than they came out, and came out faster than this pace
    evened: Floats  # or at this pace
    unexplained_s: Floats  # beyond the time of their own bits, unless whole packets of others fill it


class _Queues(NamedTuple):
    bits: Floats
    recv_s: Floats
    delay_s: Floats
    breaks: Ints  # a running count of the times that the queue emptied
    edges: Ints  # of the links
    packet_bits: Floats
    tick_s: Floats

    def pace(self, scale: int, chosen: Bools, than: Floats | None = None) -> Floats:
        """The median of each chosen link's spans, or of those that are faster `than` this without being bunched."""
        links = Slices(self.edges)
        first = np.flatnonzero((self.breaks[scale:] == self.breaks[:-scale]) & links.spread(chosen)[:-scale])
        if than is not None:
            factor = links.among(first).spread(than) / self._paces(first, scale).clip(1e-15)
            first = first[(factor > FASTER) & (factor < RUN)]
        rows, sampled = links.among(first).sample(_SAMPLE)
        return sampled.quantile(self._paces(first[rows], scale), 1 / 2)

    def _paces(self, first: Ints, scale: int) -> Floats:
        return (self.recv_s[first + scale] - self.recv_s[first]) / (self.bits[first + scale] - self.bits[first])

    def tally(self, scale: int, pace: Floats, chosen: Bools) -> _Tally:
        sums = np.zeros((len(pace), len(_Tally._fields)))
        _add_up(self, scale, np.where(chosen, pace, 0.0), sums)
        return _Tally._make(sums.T)


def drains(seen: Deliveries, sharing: Slices) -> Drains:
    """`sharing` are the flows of each link."""
    links, breaks = seen.flows.joined(sharing), np.cumsum(~seen.held_up | (seen.gap_bits <= 0), dtype=np.int32)
    queues = _Queues(
        seen.bits,
        seen.recv_s,
        seen.delay_s,
        breaks,
        links.edges,
        sharing.max(seen.packet_bits),
        sharing.max(seen.tick_s),
    )
    found, undecided = Drains._make(np.full((len(Drains._fields), len(links)), np.nan)), np.ones(len(links), np.bool_)
    for scale in _SCALES:
        pace = queues.pace(scale, undecided)
        runs = queues.tally(scale, pace, undecided)
        undecided &= runs.spans >= max(FEWEST_SPANS, RUN * scale)
        # A sender's pacing and even cross traffic make even gaps too, but then a burst gets ahead.
        holds = (
            undecided
            & (runs.at_pace > runs.spans / 2)
            & (runs.evened >= np.maximum(_FEWEST_RESHAPED, RUN * runs.got_ahead))
        )
        # A link further on makes quick pairs, but no quick runs.
        longer = queues.tally(RUN * scale, pace, holds)
        holds &= (longer.at_pace > RUN * _RARE * longer.spans) & (longer.faster < _RARE * longer.spans)
        holds &= longer.got_ahead <= np.maximum(longer.evened, _FEWEST_RESHAPED)
        # A radio's pauses, or a change of rate, leave time that no packets explain.
        single = runs if scale == 1 else queues.tally(1, pace, holds)
        holds &= single.unexplained_s < (FASTER - 1) * single.out_s
        if (doubted := holds & (single.faster > _COMMON * single.spans)).any():
            holds &= ~_shows_faster_link(queues, pace, doubted)
        rate_bps, error = runs.at_pace_bits[holds] / runs.at_pace_s[holds], _LEAST_ERROR if scale == 1 else SAME_PACE
        found.value_bps[holds], found.low_bps[holds] = rate_bps, (1 - error) * rate_bps
        found.faster_runs[holds] = longer.faster[holds]
        found.high_bps[holds] = (1 + error) * rate_bps * (AIR_TIME if scale > RUN else 1)  # as uneven as a radio
        if not (undecided := undecided & ~holds).any():
            break
    return found


def _shows_faster_link(queues: _Queues, pace: Floats, chosen: Bools) -> Bools:
    """Other traffic may fill most gaps alike. The rest then peak at the link's own pace, where jitter only scatters."""
    quick = queues.pace(1, chosen, pace)
    single = queues.tally(1, quick, chosen)
    beside = sum(queues.tally(1, quick * (1 + side * 2 * SAME_PACE), chosen).at_pace for side in (-1, 1))
    return np.asarray(single.at_pace > np.maximum(_COMMON / 2 * single.spans, 2 * beside))


@kernel
def _add_up(queues: _Queues, scale: int, paces: Floats, sums: Floats) -> None:
    """The columns of `sums` are those of `_Tally`. A link without a pace is passed over."""
    for link in range(len(paces)):
        pace, per_packet, least_s = paces[link], 1 / (paces[link] * queues.packet_bits[link]), 1.2 * queues.tick_s[link]
        spans = faster = at_pace = got_ahead = evened = 0
        whole_s = at_pace_bits = at_pace_s = unexplained_s = 0.0
        for last in range(queues.edges[link] + scale, queues.edges[link + 1] * (pace > 0)):
            first = last - scale
            if queues.breaks[first] == queues.breaks[last]:
                bits, out_s = queues.bits[last] - queues.bits[first], queues.recv_s[last] - queues.recv_s[first]
                late_s, queued_s = out_s - bits * pace, queues.delay_s[last] - queues.delay_s[first]
                is_even, is_faster = abs(late_s) < SAME_PACE * bits * pace, FASTER * out_s < bits * pace
                reshaped, others = queued_s > _RESHAPED * out_s + least_s, late_s * per_packet
                spans, faster, at_pace = spans + 1, faster + is_faster, at_pace + is_even
                whole_s, at_pace_bits, at_pace_s = (
                    whole_s + out_s,
                    at_pace_bits + is_even * bits,
                    at_pace_s + is_even * out_s,
                )
                got_ahead, evened = got_ahead + (reshaped & is_faster), evened + (reshaped & is_even)
                unexplained_s += late_s * ((others < 1 / 2) | (abs(others - np.rint(others)) > _WHOLE))
        total = sums[link]
        total[0], total[1], total[2], total[3], total[4] = spans, whole_s, faster, at_pace, at_pace_bits
        total[5], total[6], total[7], total[8] = at_pace_s, got_ahead, evened, unexplained_s
