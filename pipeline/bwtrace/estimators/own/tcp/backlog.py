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

from bwtrace.estimators.interface import Method
from bwtrace.estimators.own.gap_modes import FULL_PACKET_BITS
from bwtrace.estimators.own.tcp.drain import drain, kept_up_bps
from bwtrace.estimators.own.tcp.queue import FEWEST_SPANS, even_pace, queued, standing, surely_busy
from bwtrace.stages.deliveries import Spans
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, bounds, estimate, unknown
from bwtrace.tables.arrays import Bools
from bwtrace.tables.units import format_rate

_JITTER_S = 1e-3
_DRIFT = 1e-4  # of the trace's length; skew that a standing queue keeps from being removed
_MOSTLY = 0.5  # of the segments
_SLICES = 8
_SHALLOW, _DEEP = 0.1, 0.5  # quantiles of the delay
_GREW = 1.3  # by which the round trip must have lengthened for other flows to show that they give way
_STEADY = 3.5  # standard errors of a Poisson stream
_NEARLY_FULL = 0.8
_OVER_HALF = 0.55
_AT_REST = 12  # packets that steady traffic may have queued by itself
_AIR_TIME = 1.35  # on a radio the ACKs take up to a quarter of what is spare
_UNSEEN_LOAD = 0.03  # share by which the other traffic, while no queue stood, may have differed


class Other(NamedTuple):
    """The traffic that came between the segments."""

    rate_bps: float
    error_bps: float


def _run(evidence: PathEvidence) -> list[Estimate]:
    capacity, sharing = drain(evidence)
    seen, busy = evidence.deliveries, standing(evidence, 1)
    if sharing == "alone":
        return [capacity.but(metric="available", reason="the transfer had the link to itself")]
    if (
        capacity.value_bps
        and sharing == "one queue"
        and (spare := _beside_steady_traffic(evidence, capacity.value_bps))
    ):
        return [spare]
    if capacity.value_bps and sharing == "fair" and (spare := _over_half(busy, capacity.value_bps)):
        return [spare]
    if len(busy.bits) >= FEWEST_SPANS and busy.bits.sum() > _MOSTLY * seen.bits[-1] and _queue_is_ahead(evidence):
        return [_at_most(evidence, busy)]
    jitter_s = _JITTER_S + 2 * evidence.tick_s + _DRIFT * seen.send_s[-1]
    if not len(seen.loss_s) and np.quantile(seen.delay_s, 0.9) < jitter_s:
        return [bounds("available", 0.9 * kept_up_bps(evidence), None, "the transfer met no queue and lost nothing")]
    return [
        unknown(
            "available", "the transfer loaded the path but did not keep it full, so only probes can show what is spare"
        )
    ]


def _queue_is_ahead(evidence: PathEvidence) -> bool:
    """The wait for an ACK includes the way back. Losses, or a link's rate in the gaps, place the queue."""
    return evidence.timing != "acks" or bool(len(evidence.deliveries.loss_s) or drain(evidence).capacity.high_bps)


def _at_most(evidence: PathEvidence, busy: Spans) -> Estimate:
    seen, (capacity, sharing) = evidence.deliveries, drain(evidence)
    rate_bps = busy.bits.sum() / busy.out_s.sum()
    # The other traffic may have been lighter while no queue stood.
    most = 1.03 + (1 - min(busy.out_s.sum() / seen.recv_s.max(), 1)) * 0.3
    if capacity.kind != "estimate" and not even_pace(evidence):
        reason = "other flows may have given way to it, and its ACKs took air time if the link is a radio"
        most *= _AIR_TIME
    elif sharing == "one queue" and _gave_way(evidence, capacity.value_bps or 0):
        reason = "other flows gave way to it; beside bulk transfers next to nothing is spare"
    else:
        reason = "other flows may have given way to it"
    high_bps = min(most * rate_bps, capacity.high_bps or np.inf)
    return bounds("available", None, high_bps, f"the transfer kept a queue standing, but {reason}")


def _other(spans: Spans, chosen: Bools, capacity_bps: float, packet_bits: float) -> Other:
    time_s = max(spans.in_s[chosen].sum(), 1e-9)
    bits = (capacity_bps * spans.out_s - spans.bits)[chosen].sum()
    return Other(bits / time_s, np.sqrt(max(bits, 0) * packet_bits + 4 * packet_bits**2) / time_s)


def _by_time(evidence: PathEvidence, spans: Spans, capacity_bps: float) -> list[Other]:
    part = np.minimum(_SLICES * np.cumsum(spans.in_s) // max(spans.in_s.sum(), 1e-9), _SLICES - 1)
    return [_other(spans, part == k, capacity_bps, evidence.deliveries.segment_bits) for k in np.unique(part)]


def _gave_way(evidence: PathEvidence, capacity_bps: float) -> bool:
    first, *_, last = _by_time(evidence, standing(evidence, 1), capacity_bps) * 2
    return bool(first.rate_bps - last.rate_bps > max(_STEADY * first.error_bps, capacity_bps / 10))


def _beside_steady_traffic(evidence: PathEvidence, capacity_bps: float) -> Estimate | None:
    seen, spans = evidence.deliveries, _short_of_full(evidence, surely_busy(evidence, 1))
    if len(spans.bits) < _SLICES * FEWEST_SPANS:
        return None
    delay_s, packet = seen.delay_s[spans.first], max(seen.segment_bits, FULL_PACKET_BITS)
    shallow, deep = delay_s <= np.quantile(delay_s, _SHALLOW), delay_s >= np.quantile(delay_s, _DEEP)
    whole, *parts = (_other(spans, chosen, capacity_bps, packet) for chosen in (delay_s >= 0, shallow, deep))
    parts += _by_time(evidence, spans, capacity_bps)
    grew = evidence.rtt_s + np.quantile(delay_s, 0.99) > _GREW * (evidence.rtt_s + np.quantile(delay_s, 0.01))
    if not grew or any(abs(part.rate_bps - whole.rate_bps) > _STEADY * part.error_bps for part in parts):
        return None
    spare = capacity_bps - whole.rate_bps
    if _queue_was_there(evidence, capacity_bps, spare):
        return None
    error = np.hypot(np.hypot(whole.error_bps, _UNSEEN_LOAD * whole.rate_bps), 0.005 * spare)
    reason = f"other traffic kept to {format_rate(max(whole.rate_bps, 1))} as the transfer's queue grew"
    return (
        estimate("available", spare, spare - 2 * error, spare + 2 * error, reason=reason) if spare > 4 * error else None
    )


def _queue_was_there(evidence: PathEvidence, capacity_bps: float, spare_bps: float) -> bool:
    """Whether segments waited before the transfer had asked for even half of what seems spare."""
    seen = evidence.deliveries
    modest = np.logical_and.accumulate(seen.backlog_bits(spare_bps / 2, seen.send_s) < _AT_REST / 2 * seen.segment_bits)
    return bool(
        (np.quantile(seen.delay_s[modest], 0.75) - seen.least_wait_s) * capacity_bps > _AT_REST * FULL_PACKET_BITS
    )


def _over_half(busy: Spans, capacity_bps: float) -> Estimate | None:
    """At a fair queue, flows that together use less than this one are below their own shares, and do not give way."""
    other = _other(busy._replace(in_s=busy.out_s), busy.bits > 0, capacity_bps, FULL_PACKET_BITS)
    spare, error = capacity_bps - other.rate_bps, np.hypot(other.error_bps, 2 * _UNSEEN_LOAD * other.rate_bps)
    if spare < _OVER_HALF * capacity_bps:
        return None
    reason = "the other flows at the fair queue used less than the transfer, so they did not give way"
    return estimate("available", spare, spare - 2 * error, spare + 2 * error, reason=reason)


def _short_of_full(evidence: PathEvidence, spans: Spans) -> Spans:
    """A full queue drops other traffic too."""
    seen = evidence.deliveries
    at_loss = np.searchsorted(seen.bits, seen.loss_bits).clip(max=len(seen.bits) - 1)
    top_s = _NEARLY_FULL * np.quantile(seen.delay_s[queued(evidence)], 0.99)
    full = len(at_loss) and np.median(seen.delay_s[at_loss]) > top_s
    return spans.where(seen.delay_s[spans.first] < top_s) if full else spans


BACKLOG = Method(
    "backlog",
    metrics=("available",),
    needs="a TCP transfer with send times",
    applies=lambda evidence: evidence.is_transfer,
    run=_run,
    misleads="a policer keeps no queue, so any queue that stood is another link's",
)
