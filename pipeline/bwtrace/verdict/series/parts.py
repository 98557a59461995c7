"""The answers for a part of a trace, which shares its kind of bottleneck and its capacity with the whole."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bwtrace.estimators.own.gap_modes import SAME_RATE
from bwtrace.estimators.own.service import service
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import Answer, Metric
from bwtrace.tables.reason import because
from bwtrace.verdict.claims import PLAIN_KINDS, Claim, Explanation
from bwtrace.verdict.explanations import explanations, steady_verdict, weighed

_KNOWN_CAPACITY = 0.1  # width of its interval


def is_plain(evidence: PathEvidence) -> bool:
    return steady_verdict(evidence).bottleneck.kind in PLAIN_KINDS


def cut_at(whole: PathEvidence, starts: Iterable[int]) -> list[PathEvidence]:
    """The parts that begin at these probes."""
    probes = whole.whole.probes
    spans = pairwise([*map(int, starts), probes.height])
    return [whole.part(probes.part(*span), whole.given_capacity_bps) for span in spans]


def answers_in(part: PathEvidence, whole: PathEvidence) -> dict[Metric, Answer]:
    """Only the kinds of bottleneck that stand for the whole trace stand for a part, and no part settles a doubt."""
    known = steady_verdict(whole).standing
    if not known or not len(part.passages):
        return steady_verdict(part).answers
    own = {each.denies: each for each in explanations(part)}
    found = [replace(own.get(each.denies) or _unmarked(part, each), doubt=each.doubt) for each in known]
    return weighed(part, found).answers


def _unmarked(part: PathEvidence, known: Explanation) -> Explanation:
    """A part that lacks the mark of the whole's bottleneck did not load it for long enough; it is no plain queue."""
    capacity = known.claim("capacity")
    available = Claim("available", high=capacity.high, why=(because("kind_not_loaded"),), method=capacity.method)
    if known.bottleneck.kind == "shaper" and (found := service(part.passages)):
        available = Claim.of(found.rates[0])
    return replace(known, claims=(available, capacity, known.claim("tight_capacity")))


def differ(before: Answer, after: Answer) -> bool:
    return (before.low_bps or 0) > (after.high_bps or np.inf) or (after.low_bps or 0) > (before.high_bps or np.inf)


def allows(answer: Answer, rate_bps: float) -> bool:
    return (answer.low_bps or 0) / (1 + SAME_RATE) <= rate_bps <= (answer.high_bps or np.inf) * (1 + SAME_RATE)


def sure_value(answer: Answer) -> float | None:
    width = (answer.high_bps or 0) - (answer.low_bps or 0)
    return answer.value_bps if answer.value_bps and width < _KNOWN_CAPACITY * answer.value_bps else None


def shared_capacity_bps(answers: Sequence[Answer]) -> float | None:
    """The tight capacity that one part is sure of, or on which most of them agree although their loads differ."""
    known = sorted((a for a in answers if a.value_bps), key=lambda a: (a.high_bps or 0) / (a.low_bps or 1))
    values = np.array([answer.value_bps for answer in known], float)
    for answer, value in zip(known, values, strict=True):
        if sure_value(answer) or np.sum(np.abs(values / value - 1) < SAME_RATE) > max(len(values) / 2, 1):
            return float(value)
    return None
