"""One queue for all flows, whether it drops at its tail or early, as CoDel, PIE and RED do.

Above the available bandwidth, delay climbs from a train's start. Most of the methods assume this kind, so it is
what remains where a trace has no mark of another; but it is named only if the probes overloaded the path.
"""

from dataclasses import replace

from bwtrace.estimators.own.curve_fit import CURVE_FIT
from bwtrace.estimators.own.least_gap import LEAST_GAP
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, bounds, unknown
from bwtrace.tables.result import Bottleneck
from bwtrace.tables.units import format_bytes, format_rate
from bwtrace.verdict.kinds.fair import might_be_fair
from bwtrace.verdict.kinds.interface import Explanation
from bwtrace.verdict.limits import bucket_unseen, least_capacity, longest_train_bytes
from bwtrace.verdict.vote import elected


def fifo(evidence: PathEvidence) -> Explanation:
    available, capacity, tight = (elected(evidence, metric) for metric in ("available", "capacity", "tight_capacity"))
    if evidence.adaptive:
        available, tight = _beside_tcp(available), unknown("tight_capacity", "TCP holds no rate long enough to show it")
    overloaded = not evidence.adaptive and bool(evidence.overloads) and available.high_bps is not None
    if not overloaded and capacity.kind == "bounds" and capacity.estimator == LEAST_GAP.name:
        # Nothing shows that fast pairs did not pass on a bucket's tokens.
        capacity = bounds(
            "capacity",
            least_capacity(evidence).low_bps,
            capacity.high_bps,
            capacity.reason or "",
            estimator=LEAST_GAP.name,
        )
    if not overloaded and not evidence.adaptive:
        available, capacity = (_with_length(evidence, answer) for answer in (available, capacity))
    if given := evidence.given_capacity_bps:
        tight = unknown("tight_capacity", f"not measured: it was given as {format_rate(given)}")
    if not overloaded or (available.kind, available.estimator) != ("estimate", CURVE_FIT.name):
        bottleneck = Bottleneck(reason=_why_unseen(evidence))
    elif might_be_fair(evidence):
        bottleneck = Bottleneck(reason="a queue built up, but the trains do not show whether all flows share it")
    else:
        bottleneck = Bottleneck("fifo", reason="delay climbed from the start of each fast train")
    reason = "; ".join(filter(None, [bottleneck.reason, None if evidence.adaptive else bucket_unseen(evidence)]))
    return Explanation(replace(bottleneck, reason=reason), available, capacity, tight)


def _with_length(evidence: PathEvidence, answer: Estimate) -> Estimate:
    """A lower limit says how long the trains were that it rests on."""
    if answer.kind != "bounds" or not answer.low_bps or not bucket_unseen(evidence):
        return answer
    return answer.but(reason=f"{answer.reason}; trains were up to {format_bytes(longest_train_bytes(evidence))} long")


def _beside_tcp(available: Estimate) -> Estimate:
    if available.value_bps is None:
        return available
    reason = "other flows may have given way to the transfer"
    return bounds("available", None, available.high_bps, reason, estimator=available.estimator)


def _why_unseen(evidence: PathEvidence) -> str:
    if evidence.adaptive:
        return "TCP follows the queue that it meets, which hides the marks that probes would show"
    if not evidence.arrays.arrived.any():
        return "the trace does not have both send and receive times"
    return "the probes kept no queue standing for long enough to tell"
