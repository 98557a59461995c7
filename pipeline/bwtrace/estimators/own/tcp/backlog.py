"""bwtrace's own method for the available bandwidth, from what a TCP transfer got and the queue that it met.

A transfer's throughput is not the available bandwidth, but the queue tells how the two are related.
- While a queue stands, the link is never idle, so whatever the transfer does not get of it is other traffic. If that
  kept its rate as the queue grew, it gave way to nothing, and the capacity less its rate is what was spare. Other TCP
  flows do slow down as their round trips lengthen, and then the throughput is only an upper limit.
- A transfer that neither queues nor loses took nothing from anyone: a lower limit, and a weak one if its
  application or its window held it back.
"""

from typing import NamedTuple

import numpy as np

from bwtrace.estimators.interface import Method, Vote, always
from bwtrace.estimators.own.crossing import kept_up_bps
from bwtrace.estimators.own.gap_modes import FULL_PACKET_BITS
from bwtrace.estimators.own.tcp.port import FEWEST_SPANS, LONG_RUN
from bwtrace.estimators.own.tcp.queue import (
    KEPT_FULL,
    RUN,
    even_rate,
    queued,
    single_gaps,
    standing_share,
    stood_for_long,
    surely_busy,
)
from bwtrace.estimators.own.tcp.sharing import AIR_TIME, air_time, allowing_for_radio, drain
from bwtrace.runtime.once import once
from bwtrace.stages.backlogs import NEARLY_FULL
from bwtrace.stages.passages import Passages, Spans
from bwtrace.tables.answer import Estimate, bounds, estimate, unknown
from bwtrace.tables.arrays import Bools
from bwtrace.tables.order import median, quantile
from bwtrace.tables.reason import because

_JITTER_S = 1e-3  # of busy hosts
_DRIFT = 1e-4  # of the trace's length; skew that a standing queue keeps from being removed
_SLICES = 8  # of the time, which are compared
_GREW = 1.3  # by which the round trip must have lengthened for other flows to show that they give way
_STEADY = 3.5  # standard errors of a Poisson stream
_AT_REST = 12  # packets that steady traffic may have queued by itself
_UNSEEN_LOAD = 0.03  # share by which the other traffic, while no queue stood, may have differed


class Other(NamedTuple):
    """The traffic that came between the segments."""

    rate_bps: float
    error_bps: float


@once
def spare(seen: Passages) -> Estimate:
    if seen.precision.nominal:
        return unknown("available", because("frames_due"))
    capacity, sharing = drain(seen)
    if sharing == "alone" and standing_share(seen) > KEPT_FULL and (found := _all_of_it(seen, capacity)):
        return found
    if sharing == "one queue" and (found := _beside_steady_traffic(seen, capacity)):
        return allowing_for_radio(seen, found)
    if limits := most_spare(seen):
        return limits[0]
    jitter_s = _JITTER_S + 2 * seen.precision.tick_s + _DRIFT * np.diff(seen.send_s).clip(0, 1).sum()
    # A queue that stood all along is part of the least delay, but a pause or a short round trip rules it out.
    pause_s = np.minimum(np.diff(seen.send_s), seen.gap_out_s) - _JITTER_S
    paused = np.any(pause_s * kept_up_bps(seen) > 2 * np.diff(seen.bits))
    may_hide_queue = not paused and seen.rtt_s * kept_up_bps(seen) > RUN * seen.packet_bits
    if not may_hide_queue and not len(seen.loss_s) and quantile(seen.delay_s, 0.9) < jitter_s:
        assumes = ["one_queue"] if paused or seen.rtt_s else ["one_queue", "steady_load"]
        return bounds("available", 0.9 * kept_up_bps(seen), None, because("met_no_queue"), assumes=assumes)
    return unknown("available", because("not_kept_full"))


def _all_of_it(seen: Passages, capacity: Estimate) -> Estimate | None:
    """No packet came between the segments. That tells little if they were all sent in bursts."""
    busy, capacity_bps = single_gaps(seen), capacity.value_bps or 0.0
    own_bits, link_bits = busy.bits.sum(), capacity_bps * busy.out_s.sum()
    unseen_bits = 3 * FULL_PACKET_BITS + 0.005 * own_bits + max(link_bits - own_bits, 0) * (not even_rate(seen))
    if (unseen := unseen_bits / max(capacity_bps * busy.in_s.sum(), 1)) > 1 / 8 or not stood_for_long(seen):
        return None
    low_bps = min(capacity.low_bps or 0, (1 - unseen) * (capacity.value_bps or 0))
    return capacity.but(metric="available", low_bps=low_bps).also(because("link_to_itself"))


@once
def most_spare(seen: Passages) -> list[Estimate]:
    """The limits that an adaptive flow's rate in its own queue sets, on a wire and then on any link."""
    if not seen.adaptive or seen.precision.nominal or len(seen) < FEWEST_SPANS:
        return []
    (capacity, sharing), busy = drain(seen), _while_sending(seen)
    # The wait for an ACK includes the way back. Losses, or a link's rate in the gaps, place the queue.
    is_ahead = not seen.precision.by_acks or len(seen.loss_s) or capacity.high_bps
    if busy.bits.sum() < seen.bits[-1] / 2 or standing_share(seen) < KEPT_FULL or not is_ahead:
        return []
    # The other traffic may have been lighter while no queue stood.
    most_bps = (1 + _UNSEEN_LOAD + 0.3 * (1 - standing_share(seen))) * busy.bits.sum() / busy.out_s.sum()
    why = because("others_took_part" if sharing in ("one queue", "turns") else "queue_stood")
    if sharing == "one queue":
        first, *_, last = _by_time(seen, busy, capacity.value_bps or 0) * 2
        if first.rate_bps - last.rate_bps > max(_STEADY * first.error_bps, (capacity.value_bps or 0) / 10):
            why = because("others_gave_way")
    on_a_wire = [bounds("available", None, most_bps, why, assumes=["wired"])]
    on_any = bounds("available", None, AIR_TIME * most_bps, because("queue_stood"))
    return [*(on_a_wire if air_time(seen) == 1 else []), on_any]


def _while_sending(seen: Passages) -> Spans:
    """The standing queue's gaps, but for a long silence of the flow, in which it asked for nothing, or of the link."""
    busy = single_gaps(seen)
    return busy.where((busy.in_s <= busy.in_s.sum() / _SLICES) & (busy.out_s <= busy.out_s.sum() / _SLICES))


def _other(seen: Passages, spans: Spans, chosen: Bools, capacity_bps: float) -> Other:
    time_s, packet = max(spans.in_s[chosen].sum(), 1e-9), max(seen.packet_bits, FULL_PACKET_BITS)
    bits = (capacity_bps * spans.out_s - spans.bits)[chosen].sum()
    return Other(bits / time_s, np.sqrt(max(bits, 0) * packet + 4 * packet**2) / time_s)


def _by_time(seen: Passages, spans: Spans, capacity_bps: float) -> list[Other]:
    part = np.minimum(_SLICES * np.cumsum(spans.in_s) // max(spans.in_s.sum(), 1e-9), _SLICES - 1)
    return [_other(seen, spans, part == k, capacity_bps) for k in np.unique(part)]


def _beside_steady_traffic(seen: Passages, capacity: Estimate) -> Estimate | None:
    spans, capacity_bps = _short_of_full(seen, surely_busy(seen, 1)), capacity.value_bps or 0.0
    if len(spans.bits) < _SLICES * FEWEST_SPANS:
        return None
    delay_s = seen.delay_s[spans.first]
    shallow, deep = delay_s <= quantile(delay_s, 0.1), delay_s >= median(delay_s)
    whole, *parts = (_other(seen, spans, chosen, capacity_bps) for chosen in (delay_s >= 0, shallow, deep))
    parts += _by_time(seen, spans, capacity_bps)
    if whole.rate_bps <= 0 or any(abs(part.rate_bps - whole.rate_bps) > _STEADY * part.error_bps for part in parts):
        return None
    spare_bps, busy = capacity_bps - whole.rate_bps, _while_sending(seen)
    if spare_bps * busy.out_s.sum() > 1.2 * busy.bits.sum():  # the rest came in bursts that these spans missed
        return None
    grew = seen.rtt_s + quantile(delay_s, 0.99) > _GREW * (seen.rtt_s + quantile(delay_s, 0.01))
    if not (grew and (_began_at_rest(seen, capacity_bps, spare_bps) or _is_random(seen, spans, capacity_bps, whole))):
        return None
    # An error in the capacity counts for the whole time out, and the other traffic only for the time in.
    of_capacity = ((capacity.high_bps or 0) - capacity_bps) / 2 * abs(spans.out_s.sum() / spans.in_s.sum() - 1)
    error = float(np.linalg.norm([whole.error_bps, _UNSEEN_LOAD * whole.rate_bps, 0.005 * spare_bps, of_capacity]))
    why = [because("others_kept_rate", rate_bps=whole.rate_bps)]
    found = estimate("available", spare_bps, spare_bps - 2 * error, spare_bps + 2 * error, why=why)
    return found if spare_bps > 4 * error else None


def _began_at_rest(seen: Passages, capacity_bps: float, spare_bps: float) -> bool:
    """Whether segments met no queue until the transfer had asked for half of what seems spare, or had just begun."""
    modest = np.logical_and.accumulate(seen.backlog_bits(spare_bps / 2, seen.send_s) < _AT_REST / 2 * seen.packet_bits)
    waited_s = quantile(seen.delay_s[modest], 0.75) - seen.precision.wait_s
    return bool(waited_s * capacity_bps <= _AT_REST * FULL_PACKET_BITS)


def _is_random(seen: Passages, spans: Spans, capacity_bps: float, other: Other) -> bool:
    """Whether the other packets came without regard to each other. A flow that ACKs clock has a pattern instead:
    its bursts or its pacing make the work in long spans vary by much more or much less than that in short ones."""
    work = np.cumsum(capacity_bps * spans.out_s - spans.bits - other.rate_bps * spans.in_s)
    scales = [k for k in (LONG_RUN // 4, LONG_RUN, 4 * LONG_RUN, 16 * LONG_RUN) if k * _SLICES < len(work)]
    spread = np.array([np.var(work[k:] - work[:-k]) / k for k in scales])
    by_chance = other.rate_bps * spans.in_s.mean() * max(seen.packet_bits, FULL_PACKET_BITS)
    return bool(len(scales) > 2 and spread.max() < 2 * min(spread.min(), by_chance))


def _short_of_full(seen: Passages, spans: Spans) -> Spans:
    """A full queue drops other traffic too."""
    top_s = NEARLY_FULL * quantile(seen.delay_s[queued(seen)], 0.99)
    full = len(seen.at_loss) and median(seen.delay_s[seen.at_loss]) > top_s
    return spans.where(seen.delay_s[spans.first] < top_s) if full else spans


BACKLOG = Method(
    "backlog",
    metrics=("available",),
    needs="a TCP transfer with send times",
    applies=lambda evidence: evidence.is_transfer,
    run=lambda evidence: [spare(evidence.passages)],
    misleads="a policer keeps no queue, so any queue that stood is another link's",
    vote=Vote(0, always),
)
