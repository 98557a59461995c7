"""bwtrace's verdict on a whole path."""

from collections.abc import Sequence
from dataclasses import replace

from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.reason import Reason, because
from bwtrace.verdict.claims import Explanation
from bwtrace.verdict.decide import CONTRADICTS, Verdict, decide
from bwtrace.verdict.explanations import explanations, steady_verdict, weighed
from bwtrace.verdict.hindrances import hindrances
from bwtrace.verdict.series.changes import changing_load


def judge(evidence: PathEvidence, of_capture: Sequence[Reason] = (), whole: Explanation | None = None) -> Verdict:
    """`whole` is what the parts of a transfer say together: all its stretches, or its level since the last step."""
    hindered = [*of_capture, *hindrances(evidence.passages)]
    if whole:
        return decide([], [whole], hindered)
    return weighed(evidence, [*filter(None, [changing_load(evidence)]), *explanations(evidence)], hindered)


def trusted(evidence: PathEvidence) -> tuple[PathEvidence, Reason | None]:
    """The evidence for the headlines: without the user's capacity if the packets contradict it, and then why."""
    if not (given_bps := evidence.given_capacity_bps):
        return evidence, None
    alone = replace(evidence, given_capacity_bps=None)
    measured = steady_verdict(alone).answers
    least, most = max(answer.low_bps or 0 for answer in measured.values()), measured["tight_capacity"].high_bps
    if least > CONTRADICTS * given_bps:
        return alone, because("given_too_low", given_bps=given_bps, least_bps=least)
    if most and given_bps > CONTRADICTS * most:
        return alone, because("given_too_high", given_bps=given_bps, most_bps=most)
    return evidence, None
