"""Holds an explanation against what was observed, and a capacity that the user gave against the packets."""

from dataclasses import replace

import numpy as np

from bwtrace.estimators.own.gap_modes import alike
from bwtrace.estimators.own.rate_out import RATE_OUT
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import Answer, Metric, bounds, unknown
from bwtrace.tables.result import Bottleneck
from bwtrace.tables.units import format_rate
from bwtrace.verdict.kinds.fair import lone_waits_s
from bwtrace.verdict.kinds.interface import Explanation
from bwtrace.verdict.limits import least_capacity, most_available

_CONTRADICTS = 1.1  # the factor by which a limit must be passed
_IDLE = 0.03  # load
_OFTEN = 0.1  # share of the probes
_ENOUGH_PROBES = 30
_LONG_WAIT, _ANY_WAIT = 1 / 4, 1 / 100  # packets' times; the first is more than hosts add
_HARDLY = 1 / 4  # of how often probes should have waited


def checked(evidence: PathEvidence, found: Explanation) -> Explanation:
    for check in (_against_overload, _against_standing_queue, _against_waits):
        found = check(evidence, found)
    return found


def _against_overload(evidence: PathEvidence, found: Explanation) -> Explanation:
    """No more is spare than came out of the trains that were held back or thinned."""
    most, available = most_available(evidence), found.available
    if not most or not most.high_bps:
        return found
    if (available.low_bps or 0) > _CONTRADICTS * most.high_bps:
        return _only_limits(evidence, most.high_bps, most.reason or "")
    if available.kind == "estimate" or (available.high_bps or float("inf")) <= most.high_bps:
        return found
    low = available.low_bps if (available.low_bps or 0) < most.high_bps else None
    tight = found.tight_capacity
    if tight.reason == available.reason:
        tight = tight.but(reason="too few trains overloaded the path without losing probes")
    return replace(found, available=most.but(low_bps=low), tight_capacity=tight)


def _against_standing_queue(evidence: PathEvidence, found: Explanation) -> Explanation:
    """No link is narrower than the narrow one, so a queue that drained more slowly rules a capacity out."""
    capacity, tight = found.capacity, found.tight_capacity
    if not (capacity.low_bps and tight.high_bps and capacity.low_bps > _CONTRADICTS * tight.high_bps):
        return found
    reason = "bursts passed faster than long trains did, which no plain queue allows"
    least = min(least_capacity(evidence).low_bps or 0, tight.low_bps or 0)
    capacity = bounds("capacity", least, capacity.high_bps, reason, estimator=capacity.estimator)
    return replace(found, bottleneck=Bottleneck(reason=reason), capacity=capacity)


def _against_waits(evidence: PathEvidence, found: Explanation) -> Explanation:
    """Lone probes wait as often as the tight link is busy. Where a queue stood, the kinds' marks have tested that."""
    available, tight = found.available, found.tight_capacity
    if evidence.overloads or not (tight.value_bps and available.high_bps):
        return found
    waits = lone_waits_s(evidence, tight.value_bps) * tight.value_bps / alike(evidence).bits  # in packets
    least_load = 1 - available.high_bps / tight.value_bps
    if least_load < _IDLE and np.mean(waits > _LONG_WAIT) > _OFTEN:
        return _only_limits(
            evidence, available.high_bps, "the link seems idle, yet probes often waited, as at a fair queue"
        )
    if least_load > _OFTEN and np.mean(waits > _ANY_WAIT) < _HARDLY * least_load and len(waits) > _ENOUGH_PROBES:
        return _only_limits(
            evidence, available.high_bps, "the link seems busy, yet probes hardly waited, as at a shaper"
        )
    return found


def _only_limits(evidence: PathEvidence, most_available_bps: float, why: str) -> Explanation:
    reason = f"{why}; no kind of link explains the whole trace, so these are the limits that hold for any"
    available = bounds("available", None, most_available_bps, reason, estimator=RATE_OUT.name)
    return Explanation(Bottleneck(reason=reason), available, least_capacity(evidence), unknown("tight_capacity", why))


def contradiction(given_bps: float, measured: dict[Metric, Answer]) -> str | None:
    """Why the tight link cannot have this capacity. `measured` is what the trace shows without it."""
    least, most = max(answer.low_bps or 0 for answer in measured.values()), measured["tight_capacity"].high_bps
    if least > _CONTRADICTS * given_bps:
        return f"the tight link carries at least {format_rate(least)}"
    if most and given_bps > _CONTRADICTS * most:
        return f"the tight link carries at most {format_rate(most)}"
    return None
