"""The one function that turns claims into bwtrace's answer. Nothing changes the answer after it."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from bwtrace.tables.answer import HEADLINES, Answer, Metric
from bwtrace.tables.reason import Assumption, Reason, because
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.claims import Claim, Explanation

CONTRADICTS = 1.1  # the factor by which one rate must pass another to rule it out, or to be another


@dataclass(frozen=True)
class Verdict:
    answers: dict[Metric, Answer]
    bottleneck: Bottleneck
    notes: list[Reason]
    standing: list[Explanation]  # those that the packets do not rule out


def decide(
    observed: Sequence[Claim], explanations: Sequence[Explanation], hindrances: Sequence[Reason] = ()
) -> Verdict:
    """Spans the explanations that the packets do not rule out, and cuts that to the observed limits.

    `hindrances` kept the trace from telling more. They lead the first answer that is no estimate, or else are notes.
    """
    refuted = {assumption for each in explanations if not each.doubt for assumption in each.denies}
    unrefuted = [each for each in explanations if refuted.isdisjoint(each.assumes)]
    denied = {assumption for each in unrefuted for assumption in each.denies}
    limits = [limit for limit in observed if denied.isdisjoint(limit.assumes)]
    standing = [each for each in unrefuted if not any(_excludes(limit, each.claim(limit.metric)) for limit in limits)]
    claims = {metric: _cut(_span(metric, standing), limits) for metric in HEADLINES}
    ordered = _in_order(claims)
    first = next((metric for metric in HEADLINES if not ordered[metric].value), None)
    answers = {metric: _answer(claim, hindrances if metric == first else ()) for metric, claim in ordered.items()}
    at_odds = _above(claims["capacity"], claims["tight_capacity"]) or _above(claims["available"], claims["capacity"])
    bottleneck = Bottleneck(why=[because("rates_at_odds")]) if at_odds else _bottleneck(standing)
    notes = [] if first else list(hindrances)
    if any(claim.value and "no_even_traffic" in claim.assumes for claim in ordered.values()):
        notes.append(because("even_traffic_unseen"))
    return Verdict(answers, bottleneck, notes, standing)


def _above(claim: Claim, other: Claim) -> bool:
    return (claim.low or 0) > CONTRADICTS * (other.high or inf)


def _excludes(limit: Claim, claim: Claim) -> bool:
    return _above(claim, limit) or _above(limit, claim)


def _bottleneck(standing: list[Explanation]) -> Bottleneck:
    if len(standing) == 1 and not standing[0].doubt:
        return standing[0].bottleneck
    doubts = [each.doubt for each in standing if each.doubt]
    return Bottleneck(why=doubts or [because("kinds_at_odds" if standing else "no_kind_fits")])


def _span(metric: Metric, standing: list[Explanation]) -> Claim:
    """An estimate only if all have one, and about the same."""
    claims = [each.claim(metric) for each in standing]
    if len(claims) < 2:
        return claims[0] if claims else Claim(metric, why=(because("no_kind_fits"),))
    low, high = min(each.low or 0 for each in claims), max(each.high or inf for each in claims)
    assumes: frozenset[Assumption] = frozenset.intersection(*(each.assumes for each in claims))
    values = [each.value or 0 for each in claims]
    if max(values) < CONTRADICTS * min(values):
        return claims[-1].but(low=low, high=high, assumes=assumes)
    why = tuple(_bottleneck(standing).why)
    return Claim(metric, low or None, high if high < inf else None, None, assumes, why, claims[0].method)


def _cut(claim: Claim, limits: Sequence[Claim]) -> Claim:
    """Limits tighten only limits, since an estimate that they do not exclude knows better. A logged value is final."""
    for limit in (limit for limit in limits if limit.metric == claim.metric):
        if limit.value:
            return limit
        if not claim.value and limit.high and limit.high < (claim.high or inf):
            low = claim.low if (claim.low or 0) < limit.high else None
            claim = limit.but(low=low, assumes=limit.assumes | claim.assumes)
        if not claim.value and limit.low and (claim.low or 0) < limit.low < (claim.high or inf):
            claim = claim.but(low=limit.low, method=claim.method or limit.method)
    return claim


def _in_order(claims: dict[Metric, Claim]) -> dict[Metric, Claim]:
    """No more is spare than the narrow link carries, and the tight link carries no less than that."""
    available, capacity, tight = (claims[metric] for metric in HEADLINES)
    capacity, tight = _below(capacity, tight)
    if capacity.value and not (tight.low or tight.high):
        tight = tight.but(low=capacity.low, method=capacity.method, assumes=capacity.assumes)
    available, capacity = _below(available, capacity)
    return {"available": available, "capacity": capacity, "tight_capacity": tight}


def _below(lesser: Claim, greater: Claim) -> tuple[Claim, Claim]:
    """Where the two contradict each other, either may be right."""
    if _above(lesser, greater):
        both = {"low": greater.low, "high": lesser.high, "value": None, "why": (because("rates_at_odds"),)}
        return lesser.but(**both), greater.but(**both)
    if not greater.high or (lesser.value and lesser.metric == "capacity"):
        return lesser, greater
    value = lesser.value and min(lesser.value, greater.value or greater.high)
    low = lesser.low and min(lesser.low, value or greater.high)
    high = min(lesser.high or inf, greater.high)
    return lesser.but(low=low, high=high, value=value, method=lesser.method or greater.method), greater


def _answer(claim: Claim, hindrances: Sequence[Reason]) -> Answer:
    return Answer(
        kind="estimate" if claim.value else "bounds" if claim.low or claim.high else "unknown",
        value_bps=claim.value,
        low_bps=claim.low if claim.value else claim.low or None,
        high_bps=claim.high,
        estimator=claim.method,
        why=[*hindrances, *claim.why],
        assumes=sorted(claim.assumes),
    )
