"""Explains a TCP transfer. Its sender follows the queue that it meets, so it leaves other marks than probes do."""

import numpy as np

from bwtrace.estimators.own.tcp.backlog import BACKLOG
from bwtrace.estimators.own.tcp.drain import DRAIN, drain, kept_up_bps
from bwtrace.estimators.own.tcp.queue import port, queued, standing
from bwtrace.estimators.own.tcp.tokens import FEWEST_LOSSES, TOKENS, Tokens, tokens
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, bounds, unknown
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.kinds.interface import Explanation

_RATE_ERROR = 0.01
_AHEAD = 4  # segments that passed before a link at the capacity could have sent them
_SELDOM = 0.2
_NEARLY_EMPTY = 0.9  # of the bucket is spent
_UNQUEUED_PINGS = 0.2  # of the transfer's delay


def transfer(evidence: PathEvidence) -> Explanation:
    if found := tokens(evidence):
        return _policed(evidence, found)
    (capacity, tight), (available,) = DRAIN.estimates(evidence), BACKLOG.estimates(evidence)
    if _lost_without_queue(evidence):
        reason = "segments were lost while no queue stood, as at a small policer, a shallow queue or a faulty link"
        capacity = bounds("capacity", kept_up_bps(evidence), None, reason, estimator=DRAIN.name)
        return Explanation(Bottleneck(reason=reason), unknown("available", reason), capacity, _tight(capacity))
    if drain(evidence).sharing == "alone" and _pings_passed(evidence):
        reason = "pings passed the transfer's queue, so its even rate may be a share that other flows gave up"
        available = bounds("available", None, available.high_bps, reason, estimator=available.estimator)
        capacity = bounds("capacity", capacity.low_bps, None, reason, estimator=capacity.estimator)
        tight = _tight(capacity)
    return Explanation(_bottleneck(evidence, capacity, available), available, capacity, tight)


def _tight(capacity: Estimate) -> Estimate:
    return capacity.but(metric="tight_capacity")


def _policed(evidence: PathEvidence, found: Tokens) -> Explanation:
    reason = "segments were lost whenever they came sooner than a steady rate allows, with no queue"
    capacity, available = TOKENS.estimates(evidence)
    bottleneck = Bottleneck("policer", round(found.burst_bits / 8), reason=reason)
    return Explanation(bottleneck, available, capacity, _tight(capacity))


def _lost_without_queue(evidence: PathEvidence) -> bool:
    """Then any brief queue may be at a faster link than the one that holds the transfer back."""
    seen = evidence.deliveries
    if len(seen.loss_s) < FEWEST_LOSSES:
        return False
    rate_bps = seen.bits[-1] / seen.recv_s.max()
    at_loss = np.searchsorted(seen.bits, seen.loss_bits).clip(max=len(seen.bits) - 1)
    brief = standing(evidence, 1).out_s.sum() < _SELDOM * seen.recv_s.max()
    deep = queued(evidence)[at_loss] & (seen.delay_s[at_loss] * rate_bps > 2 * _AHEAD * seen.segment_bits)
    return bool(brief and deep.mean() < 1 / 2)


def _bottleneck(evidence: PathEvidence, capacity: Estimate, available: Estimate) -> Bottleneck:
    sharing, busy = drain(evidence).sharing, standing(evidence, 1)
    share_bps = float(busy.bits.sum() / busy.out_s.sum()) if len(busy.bits) else None
    if sharing == "batches":
        return Bottleneck("radio", reason="segments arrived in long runs, with pauses that no packets explain")
    if sharing == "fair":
        return Bottleneck("fair", share_bps=share_bps, reason="other flows took turns, however fast this one sent")
    if _pings_passed(evidence):
        return Bottleneck("fair", share_bps=share_bps, reason="pings passed the queue that the transfer waited in")
    if not capacity.value_bps:
        return Bottleneck(reason=capacity.reason)
    if burst_bits := _burst_bits(evidence, capacity, available):
        if found := port(evidence):
            reason = "a burst passed at one rate, and then a queue stood at a lower one"
            return Bottleneck("shaper", round(burst_bits / 8), found.rate_bps, reason=reason)
        return Bottleneck("shaper", round(burst_bits / 8), reason="a burst passed untouched, and then a queue stood")
    if available.kind == "estimate":
        return Bottleneck("fifo", reason="a queue built as soon as the transfer outran the link")
    return Bottleneck(reason="other traffic kept a queue too, which hides how the link treats a burst")


def _burst_bits(evidence: PathEvidence, capacity: Estimate, available: Estimate) -> float | None:
    """Both clocks must show it: the receiver's alone would take bunched ACKs for a burst, and the delays alone a
    queue that stood before the transfer began."""
    seen, most_bps = evidence.deliveries, (capacity.high_bps or 0.0) * (1 + _RATE_ERROR)

    def ahead_bits(rate_bps: float) -> np.ndarray:
        crossed = seen.backlog_bits(rate_bps, seen.send_s) - rate_bps * (seen.delay_s + seen.least_wait_s)
        return np.asarray(np.minimum(crossed, seen.backlog_bits(rate_bps, seen.recv_s)))

    ahead = ahead_bits(most_bps)
    if ahead.max() < _AHEAD * seen.segment_bits:
        return None
    # Other traffic spent some of the tokens meanwhile.
    emptied = int(np.argmax(ahead > _NEARLY_EMPTY * ahead.max()))
    return float(max(ahead.max(), ahead_bits(available.value_bps or most_bps)[emptied])) + seen.segment_bits


def _pings_passed(evidence: PathEvidence) -> bool:
    both = evidence.probes.select("ping_ns", "delay_ns").drop_nulls()
    ping_s, own_s = (float(np.median(column)) / 1e9 if both.height else 0.0 for column in both.get_columns())
    segment_s = evidence.deliveries.segment_bits / kept_up_bps(evidence)
    return own_s > evidence.deliveries.least_wait_s + _AHEAD * segment_s and ping_s < _UNQUEUED_PINGS * own_s
