"""Combines the methods that take the path for a chain of plain queues, by the rules that each declares.

The papers' methods have no vote: each is one of bwtrace's own with less data or a known bias. Only Pathneck adds a
bound, from replies that no other method reads.
"""

from typing import NamedTuple

from bwtrace.estimators.interface import Vote
from bwtrace.estimators.registry import ESTIMATORS
from bwtrace.passes.staging.evidence import MUCH_REORDERING, PathEvidence
from bwtrace.runtime.once import once
from bwtrace.tables.answer import HEADLINES, Estimate, Metric
from bwtrace.tables.reason import Reason, because
from bwtrace.tables.result import LEAVING
from bwtrace.verdict.claims import Claim

_VAGUE = 0.5  # width of an interval, relative to its value
_JUST_BELOW = 0.99  # of a value, so that its interval still holds it


class Ballot(NamedTuple):
    answer: Estimate
    vote: Vote


@once
def _ballots(evidence: PathEvidence) -> list[Ballot]:
    """By rank."""
    cast, exact_gaps = [], not evidence.coalescence.detected and evidence.reordered_share < MUCH_REORDERING
    for method in ESTIMATORS:
        if not (method.vote and method.vote.counts(evidence)):
            continue
        if method.applies(evidence) and (exact_gaps or not method.needs_exact_gaps):
            answers = (answer for answer in method.estimates(evidence) if answer.hop is None)
            cast += [Ballot(a.but(assumes=[*a.assumes, *method.vote.assumes]), method.vote) for a in answers]
    has_better = {ballot.answer.metric for ballot in cast if not ballot.vote.rank}
    kept = [ballot for ballot in cast if not ballot.vote.rank or ballot.answer.metric not in has_better]
    return sorted(kept, key=lambda ballot: ballot.vote.rank)


def elected(evidence: PathEvidence) -> dict[Metric, Claim]:
    """What the methods claim together of each headline rate, if the bottleneck is a plain queue."""
    claims = {metric: _elected(evidence, metric) for metric in HEADLINES}
    if given_bps := evidence.given_capacity_bps:
        claims["tight_capacity"] = Claim("tight_capacity", why=(because("not_measured", given_bps=given_bps),))
    return claims


def _elected(evidence: PathEvidence, metric: Metric) -> Claim:
    """The estimate of the method that assumes least, unless it is vague. Failing any, all bounds together."""
    ballots = [ballot for ballot in _ballots(evidence) if ballot.answer.metric == metric]
    if estimates := [ballot for ballot in ballots if ballot.answer.kind == "estimate"]:
        first, vote = estimates[0]
        if vote.open_below:
            others = max(ballot.answer.low_bps or 0 for ballot in ballots)
            return Claim.of(first).but(low=min(others, _JUST_BELOW * (first.value_bps or 0)))
        return Claim.of(_sharper(first, [answer for answer, vote in estimates if not vote.open_below]))
    if limits := [answer for answer, _ in ballots if answer.kind == "bounds"]:
        return Claim.of(_together(limits))
    if ballots and ballots[0].vote.speaks_for_trace:
        return Claim.of(ballots[0].answer)
    return Claim(metric, why=(_why_nothing(evidence),))


def _together(limits: list[Estimate]) -> Estimate:
    """The tightest of these limits. The reason is that of the upper one, which takes more evidence to set."""
    lower = max(limits, key=lambda answer: answer.low_bps or 0)
    upper = min(limits, key=lambda answer: answer.high_bps or float("inf"))
    if lower.low_bps and upper.high_bps and lower.low_bps > upper.high_bps:
        return upper.but(low_bps=None, high_bps=lower.low_bps, why=[because("trains_disagree")])
    return (upper if upper.high_bps else lower).but(low_bps=lower.low_bps, high_bps=upper.high_bps)


def _sharper(first: Estimate, estimates: list[Estimate]) -> Estimate:
    narrowest = min(estimates, key=_width)
    agrees = (first.low_bps or 0) < (narrowest.value_bps or 0) < (first.high_bps or 0)
    return narrowest if _width(first) > _VAGUE and agrees else first


def _width(answer: Estimate) -> float:
    return ((answer.high_bps or 0.0) - (answer.low_bps or 0.0)) / (answer.value_bps or 1.0)


def _why_nothing(evidence: PathEvidence) -> Reason:
    if evidence.timing == LEAVING:
        return because("seen_leaving")
    if not evidence.arrays.arrived.any():
        return because("no_send_times")
    return because("coalesced_no_trains" if evidence.coalescence.detected else "no_trains")
