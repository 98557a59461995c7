"""The three headline answers: the explanation's, each limited by the others and by how the trace was timed."""

from bwtrace.estimators.own.chances import CHANCES
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import Answer, Estimate, Metric, bounds
from bwtrace.verdict.bottleneck import explanation
from bwtrace.verdict.kinds.interface import Explanation

_ONLY_LOWER_LIMITS = {
    "round-trip": "a round trip cannot tell which direction has less to spare; capture at the other host",
    "schedule": "the send times are nominal, so they show only that the path carried the stream",
}


def verdict(evidence: PathEvidence, found: Explanation | None = None) -> dict[Metric, Answer]:
    """From the trace's own explanation, unless one is known."""
    if CHANCES.applies(evidence) and (known := CHANCES.estimates(evidence))[0].kind == "estimate":
        return {answer.metric: answer.headline() for answer in known}
    found = found or explanation(evidence)
    available, (capacity, tight) = found.available, _reconciled(found.capacity, found.tight_capacity)
    if evidence.given_capacity_bps:
        tight = found.tight_capacity
    if reason := _ONLY_LOWER_LIMITS.get(evidence.timing):
        available, capacity, tight = (_lower_limit(answer, reason) for answer in (available, capacity, tight))
    ordinary = evidence.adaptive or not evidence.arrays.arrived.any()
    if available.kind == "unknown" and capacity.high_bps and ordinary:
        available = bounds("available", None, capacity.high_bps, available.reason or "", estimator=capacity.estimator)
    if available.kind == "bounds" and capacity.high_bps and not available.high_bps:
        available = available.but(high_bps=max(capacity.high_bps, available.low_bps or 0))
    return {"available": available.headline(), "capacity": capacity.headline(), "tight_capacity": tight.headline()}


def _lower_limit(answer: Estimate, reason: str) -> Estimate:
    if answer.high_bps is None:
        return answer
    return bounds(answer.metric, answer.low_bps, None, reason, estimator=answer.estimator)


def _reconciled(capacity: Estimate, tight: Estimate) -> tuple[Estimate, Estimate]:
    """No link is narrower than the narrow one, so each of the two limits the other."""
    if capacity.kind == "bounds" and tight.high_bps:
        high = min(capacity.high_bps or tight.high_bps, tight.high_bps)
        capacity = capacity.but(high_bps=max(high, capacity.low_bps or 0))
    if tight.kind == "unknown" and capacity.kind == "estimate":
        reason = "it is at least the narrow link's; only trains that overload the path show more"
        tight = bounds("tight_capacity", capacity.low_bps, None, reason, estimator=capacity.estimator)
    return capacity, tight
