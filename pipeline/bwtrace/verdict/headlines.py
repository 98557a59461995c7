"""The three headline answers, from bwtrace's own methods.

The papers' methods have no vote: each is one of these with less data or a known bias. Only Pathneck adds a
bound, from replies that no other method reads.
"""

import polars as pl

from bwtrace.estimators.interface import once
from bwtrace.estimators.own.arrivals import ARRIVALS
from bwtrace.estimators.own.backlog import BACKLOG
from bwtrace.estimators.own.curve_fit import CURVE_FIT
from bwtrace.estimators.own.hop_fit import HOP_FIT
from bwtrace.estimators.own.least_gap import LEAST_GAP
from bwtrace.estimators.own.queue_fit import QUEUE_FIT
from bwtrace.estimators.published.pathneck import PATHNECK
from bwtrace.stages.evidence import Evidence
from bwtrace.tables.answer import HEADLINES, Answer, Estimate, Metric, bounds, unknown
from bwtrace.tables.units import format_rate

_VAGUE = 0.5  # width of an interval, relative to its value
_BRIEF_BYTES = 60_000
_FLOODED = 0.1  # share of a train lost

_METHODS = (HOP_FIT, CURVE_FIT, QUEUE_FIT, LEAST_GAP, PATHNECK, BACKLOG, ARRIVALS)
# One capture of TCP times only some segments, or all of them coarsely, which is too little for the fits.
_METHODS_BY_TIMING = {"acks": (LEAST_GAP, BACKLOG, ARRIVALS), "tcp-timestamps": (BACKLOG, ARRIVALS)}
_ONLY_LOWER_LIMITS = {
    "round-trip": "a round trip cannot tell which direction is the tighter; capture at the other host",
    "schedule": "the send times are nominal, so they show only that the path carried the stream",
}


def _timing(evidence: Evidence) -> str:
    return str(evidence.probes["timing"].first())


@once
def own_estimates(evidence: Evidence) -> list[Estimate]:
    methods = _METHODS_BY_TIMING.get(_timing(evidence), _METHODS)
    usable = [m for m in methods if m.applies(evidence) and not (m.needs_exact_gaps and evidence.coalescence.detected)]
    return [answer for method in usable for answer in method.estimates(evidence) if answer.hop is None]


def verdict(evidence: Evidence) -> dict[Metric, Answer]:
    said = {metric: [a for a in own_estimates(evidence) if a.metric == metric] for metric in HEADLINES}
    if _timing(evidence) not in _METHODS_BY_TIMING and (flood := _flood(evidence)):
        said["available"].append(flood)
    available, capacity, tight = (_best(metric, said[metric], evidence) for metric in HEADLINES)
    if evidence.adaptive:
        available, tight = _beside_tcp(available), unknown("tight_capacity", "TCP holds no rate long enough to show it")
    capacity, tight = _reconciled(capacity, tight)
    if reason := _ONLY_LOWER_LIMITS.get(_timing(evidence)):
        available, capacity, tight = (_lower_limit(answer, reason) for answer in (available, capacity, tight))
    ordinary = evidence.adaptive or not evidence.arrays.arrived.any()
    if available.kind == "unknown" and capacity.high_bps and ordinary:
        available = bounds("available", None, capacity.high_bps, available.reason or "", estimator=capacity.estimator)
    if available.kind == "bounds" and capacity.high_bps and not available.high_bps:
        available = available.but(high_bps=max(capacity.high_bps, available.low_bps or 0))
    if given := evidence.given_capacity_bps:
        tight = unknown("tight_capacity", f"not measured: it was given as {format_rate(given)}")
    return {"available": available.headline(), "capacity": capacity.headline(), "tight_capacity": tight.headline()}


def _best(metric: Metric, answers: list[Estimate], evidence: Evidence) -> Estimate:
    """The estimate of the method that assumes least, unless it is vague. Failing any, all bounds together."""
    if estimates := [answer for answer in answers if answer.kind == "estimate"]:
        first = estimates[0]
        if first.estimator == ARRIVALS.name:  # its interval is open to any narrower link that the rest rule out
            return first.but(low_bps=min(max(a.low_bps or 0 for a in answers), 0.99 * (first.value_bps or 0)))
        narrowest = min((answer for answer in estimates if answer.estimator != ARRIVALS.name), key=_width)
        agrees = (first.low_bps or 0) < (narrowest.value_bps or 0) < (first.high_bps or 0)
        # Choosing busy gaps within long trains would favour the bursts of the cross traffic.
        brief = evidence.trains.select(pl.col("probes").dot("size") / pl.len()).item() < _BRIEF_BYTES
        return narrowest if _width(first) > _VAGUE and agrees and brief else first
    limits = [answer for answer in answers if answer.kind == "bounds"]
    if not limits:
        return (
            answers[0]
            if answers and answers[0].estimator != QUEUE_FIT.name
            else unknown(metric, _why_nothing(evidence))
        )
    low = max((answer.low_bps for answer in limits if answer.low_bps), default=None)
    high = min((answer.high_bps for answer in limits if answer.high_bps), default=None)
    if low and high and low > high:
        return limits[0].but(low_bps=None, high_bps=low, reason="the trains contradict each other")
    return limits[0].but(low_bps=low, high_bps=high)


def _width(answer: Estimate) -> float:
    return ((answer.high_bps or 0.0) - (answer.low_bps or 0.0)) / (answer.value_bps or 1.0)


def _why_nothing(evidence: Evidence) -> str:
    if _timing(evidence) == "sender":
        return "the packets were captured as they left; capture at the receiver"
    if not evidence.arrays.arrived.any():
        return "the trace has no send times"
    if evidence.coalescence.detected:
        return "interrupt coalescence hides the gaps of short patterns, and the trace has no long trains"
    return "the trace has no trains at a steady rate"


def _flood(evidence: Evidence) -> Estimate | None:
    """A train that lost much of itself pushed cross traffic aside, so less than it received was spare."""
    share = pl.col("lost") / pl.col("probes")
    trains = evidence.whole.trains.where(pl.col("probes") >= 50).whole()
    slow = trains.filter(pl.col("rate_in_bps") < pl.col("rate_in_bps").max() / 2).select(share.median()).item()
    rates = trains.filter(share > _FLOODED + 2 * (slow or 0))["rate_out_bps"].drop_nulls()
    if rates.is_empty():
        return None
    received = float(rates.to_numpy().max() if len(rates) < 3 else rates.quantile(0.5) or 0)
    reason = f"the probes flooded the path; the {format_rate(received)} that got through displaced other traffic"
    return bounds("available", None, 1.02 * received, reason, estimator=CURVE_FIT.name)


def _beside_tcp(available: Estimate) -> Estimate:
    if available.value_bps is None:
        return available
    reason = f"TCP got {format_rate(available.value_bps)}, but other flows may have given way to it"
    return bounds("available", None, available.high_bps, reason, estimator=available.estimator)


def _lower_limit(answer: Estimate, reason: str) -> Estimate:
    if answer.high_bps is None:
        return answer
    return bounds(answer.metric, answer.low_bps, None, reason, estimator=answer.estimator)


def _reconciled(capacity: Estimate, tight: Estimate) -> tuple[Estimate, Estimate]:
    """No link is narrower than the narrow one, so each of the two limits the other."""
    if capacity.low_bps and tight.high_bps and tight.high_bps < 0.9 * capacity.low_bps:
        reason = "bursts pass faster than long trains do, as through a token-bucket shaper"
        return bounds("capacity", None, capacity.high_bps, reason, estimator=capacity.estimator), tight
    if capacity.kind == "bounds" and tight.high_bps:
        high = min(capacity.high_bps or tight.high_bps, tight.high_bps)
        capacity = capacity.but(high_bps=max(high, capacity.low_bps or 0))
    if tight.kind == "unknown" and capacity.kind == "estimate":
        reason = "it is at least the narrow link's; only trains that overload the path show more"
        tight = bounds("tight_capacity", capacity.low_bps, None, reason, estimator=capacity.estimator)
    return capacity, tight
