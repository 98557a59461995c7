"""The answers for a part of a trace, which shares its kind of bottleneck and its capacity with the whole."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bwtrace.estimators.own.rate_out import RATE_OUT
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import Answer, Metric, bounds
from bwtrace.verdict.bottleneck import KINDS, explanation
from bwtrace.verdict.check import checked
from bwtrace.verdict.headlines import verdict
from bwtrace.verdict.kinds.fifo import fifo
from bwtrace.verdict.kinds.interface import PLAIN_KINDS, Explanation
from bwtrace.verdict.limits import most_available

_KNOWN_CAPACITY = 0.1  # width of its interval
_SAME_CAPACITY = 0.02


def is_plain(evidence: PathEvidence) -> bool:
    return explanation(evidence).bottleneck.kind in PLAIN_KINDS


def cut_at(whole: PathEvidence, starts: Iterable[int]) -> list[PathEvidence]:
    """The parts that begin at these probes."""
    probes = whole.whole.probes
    spans = pairwise([*map(int, starts), probes.height])
    return [PathEvidence.of(probes.part(*span), whole.adaptive, whole.given_capacity_bps) for span in spans]


def answers_in(part: PathEvidence, whole: PathEvidence) -> dict[Metric, Answer]:
    known = explanation(whole)
    if known.doubt and known.available.kind != "estimate":  # no part settles what the whole leaves open
        return verdict(part, known)
    if whole.adaptive or known.bottleneck.kind == "unknown" or not part.arrays.arrived.any():
        return verdict(part)
    return verdict(part, checked(part, fifo(part)) if known.bottleneck.kind == "fifo" else _as_before(part, known))


def _as_before(part: PathEvidence, known: Explanation) -> Explanation:
    """A part that lacks the mark of the whole's bottleneck did not load it for long enough; it is no plain queue."""
    name = known.bottleneck.kind
    for kind in KINDS:
        if (found := kind(part)) and found.bottleneck.kind == name:
            return found
    if name == "shaper" and part.overloads:
        return replace(known, available=RATE_OUT.estimates(part)[0])
    what = "fair queue" if name == "fair" else name
    reason = f"these probes did not load the path's {what} for long enough"
    limit = bounds("available", None, known.capacity.high_bps, reason, estimator=known.capacity.estimator)
    return replace(known, available=most_available(part) or limit)


def differ(before: Answer, after: Answer) -> bool:
    return (before.low_bps or 0) > (after.high_bps or np.inf) or (after.low_bps or 0) > (before.high_bps or np.inf)


def allows(answer: Answer, rate_bps: float) -> bool:
    return (
        (answer.low_bps or 0) / (1 + _SAME_CAPACITY) <= rate_bps <= (answer.high_bps or np.inf) * (1 + _SAME_CAPACITY)
    )


def sure_value(answer: Answer) -> float | None:
    width = (answer.high_bps or 0) - (answer.low_bps or 0)
    return answer.value_bps if answer.value_bps and width < _KNOWN_CAPACITY * answer.value_bps else None


def shared_capacity_bps(answers: Sequence[Answer]) -> float | None:
    """The tight capacity that one part is sure of, or on which most of them agree although their loads differ."""
    known = sorted((a for a in answers if a.value_bps), key=lambda a: (a.high_bps or 0) / (a.low_bps or 1))
    values = np.array([answer.value_bps for answer in known], float)
    for answer, value in zip(known, values, strict=True):
        if sure_value(answer) or np.sum(np.abs(values / value - 1) < _SAME_CAPACITY) > max(len(values) / 2, 1):
            return float(value)
    return None
