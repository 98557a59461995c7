"""The verdict on a transfer that is too long to be judged at once, from those on its stretches."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np

from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.passes.staging.stretches import stretches
from bwtrace.runtime.progress import counted
from bwtrace.tables.answer import HEADLINES, Answer, Metric
from bwtrace.tables.reason import because
from bwtrace.verdict.claims import Claim, Explanation
from bwtrace.verdict.decide import CONTRADICTS, Verdict
from bwtrace.verdict.explanations import steady_verdict


def by_stretches(evidence: PathEvidence) -> tuple[PathEvidence, Explanation | None]:
    """The evidence of the stretch that tells most, and what all of them say together; None for a short transfer."""
    if (
        not evidence.adaptive
        or (evidence.flows and evidence.flows["apart"])
        or len(spans := stretches(evidence.whole.probes)) < 2
    ):
        return evidence, None
    best, verdicts = replace(evidence, stretch=spans[0]), list[Verdict]()
    for span in counted("judging a long transfer", spans, len(spans)):
        part = replace(evidence, stretch=span) if verdicts else best
        verdicts.append(steady_verdict(part))
        best = max(best, part, key=lambda each: _told(steady_verdict(each)))
    named = (each.bottleneck for each in verdicts if each.bottleneck.kind != "unknown")
    claims = tuple(_together(metric, [each.answers[metric] for each in verdicts]) for metric in HEADLINES)
    return best, Explanation(next(named, steady_verdict(best).bottleneck), claims, frozenset())


def _told(verdict: Verdict) -> tuple[int, ...]:
    answers = verdict.answers.values()
    return sum(bool(each.value_bps) for each in answers), sum(bool(each.high_bps) for each in answers)


def _is_above(one: Answer, other: Answer) -> bool:
    return (one.low_bps or 0) > CONTRADICTS * (other.high_bps or inf)


def _together(metric: Metric, answers: Sequence[Answer]) -> Claim:
    """Stretches that loaded the path speak for those that did not, unless any two contradict each other."""
    telling = [each for each in answers if each.value_bps] or [each for each in answers if each.high_bps]
    if at_odds := [one for one in answers if any(_is_above(one, other) or _is_above(other, one) for other in telling)]:
        low, high = (
            min(each.low_bps or 0 for each in at_odds + telling),
            max(each.high_bps or inf for each in at_odds + telling),
        )
        why = because("load_changed" if metric == "available" else "link_changed")
        return Claim(metric, low or None, high if high < inf else None, why=(why,), method=telling[0].estimator)
    if not telling:  # a link carries the most that it ever did, but has only the least to spare all the time
        limited = [each for each in answers if each.low_bps] or answers
        telling = [(min if metric == "available" else max)(limited, key=lambda each: each.low_bps or 0)]
    first, assumes = telling[0], frozenset(assumption for each in telling for assumption in each.assumes)
    low, high = min(each.low_bps or 0 for each in telling), max(each.high_bps or 0 for each in telling)
    value = float(np.mean([each.value_bps or 0 for each in telling]))
    return Claim(metric, low or None, high or None, value or None, assumes, tuple(first.why), first.estimator)
