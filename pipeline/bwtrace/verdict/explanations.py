"""Gathers what was observed of a path, and every kind of bottleneck that could have made that."""

from collections.abc import Sequence
from dataclasses import replace

from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.runtime.once import once
from bwtrace.tables.reason import Reason, because
from bwtrace.verdict.claims import Claim, Explanation, Kind
from bwtrace.verdict.decide import Verdict, decide
from bwtrace.verdict.flows.on_paths import flows_explanation
from bwtrace.verdict.kinds.clocks import unlike_clocks
from bwtrace.verdict.kinds.fair import fair
from bwtrace.verdict.kinds.fifo import fifo
from bwtrace.verdict.kinds.pacing import pacing
from bwtrace.verdict.kinds.policer import policer
from bwtrace.verdict.kinds.radio import radio
from bwtrace.verdict.kinds.shaper import shaper
from bwtrace.verdict.kinds.wandering import wandering
from bwtrace.verdict.limits import observed_limits
from bwtrace.verdict.vote import elected

# A new kind is a file and a place here. Their order does not matter.
KINDS: tuple[Kind, ...] = (unlike_clocks, pacing, wandering, radio, policer, shaper, fair)

_ONLY_LOWER_LIMITS = {"round-trip": because("round_trip_timing"), "schedule": because("nominal_timing")}


@once
def explanations(evidence: PathEvidence) -> list[Explanation]:
    """The marks are those of packets that were timed at both ends, and were meant to arrive."""
    if evidence.flows and (shown := flows_explanation(evidence.flows)):
        return [shown]
    seen = evidence.passages
    shows_marks = (
        len(seen) > 1 and evidence.timing != "schedule" and not seen.precision.nominal and not evidence.has_envelopes
    )
    marked = [found for kind in KINDS if shows_marks and (found := kind(seen))]
    return [*marked, fifo(seen, elected(evidence))]


def weighed(evidence: PathEvidence, found: Sequence[Explanation], hindrances: Sequence[Reason] = ()) -> Verdict:
    """Each claim first pays for how the packets were timed and sized."""
    paid = [replace(each, claims=tuple(_paid_for(evidence, claim) for claim in each.claims)) for each in found]
    return decide([_paid_for(evidence, claim) for claim in observed_limits(evidence)], paid, hindrances)


@once
def steady_verdict(evidence: PathEvidence) -> Verdict:
    """For a path whose load did not change."""
    return weighed(evidence, explanations(evidence))


def _paid_for(evidence: PathEvidence, claim: Claim) -> Claim:
    if claim.high and (why := _ONLY_LOWER_LIMITS.get(evidence.timing)):
        claim = claim.but(high=None, value=None, why=(why,))
    if not (sizes := evidence.assumed_size):
        return claim
    if claim.value:
        return claim.but(why=(because("size_assumed", size=sizes.assumed),), assumes=claim.assumes | {"known_size"})
    # Probes that loaded no link may well have been the smallest.
    return claim.but(low=claim.low and claim.low * sizes.least / sizes.assumed)
