"""The capacity for methods that must be told one."""

from collections.abc import Callable

import numpy as np

from bwtrace.estimators.own.curve_fit import CURVE_FIT, fit
from bwtrace.estimators.own.gap_modes import link_modes
from bwtrace.estimators.own.least_gap import narrow_capacity
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, unknown
from bwtrace.tables.reason import because


def measured_capacity_bps(evidence: PathEvidence) -> float | None:
    """The narrow link's, or else that of a link which long trains congested and which shows among the gaps."""
    if narrow := narrow_capacity(evidence.passages).value_bps:
        return narrow
    if not CURVE_FIT.applies(evidence) or not link_modes(evidence.passages):
        return None
    strongest = link_modes(evidence.passages)[0].rate_bps
    agree = np.abs(np.log(strongest * fit(evidence).curves.gain[:, 0])) < np.log(1.25)
    return strongest if agree.mean() > 1 / 3 else None


def with_capacity(method: Callable[[PathEvidence, float], list[Estimate]]) -> Callable[[PathEvidence], list[Estimate]]:
    """Run the method with the user's capacity or else the trace's own, and say which in its answers."""

    def run(evidence: PathEvidence) -> list[Estimate]:
        capacity = evidence.given_capacity_bps or measured_capacity_bps(evidence)
        if capacity is None:
            return [unknown("available", because("needs_capacity"))]
        source = "given" if evidence.given_capacity_bps else "trace"
        said = because("with_capacity", source="given" if source == "given" else "measured", capacity_bps=capacity)
        used = {"capacity_bps": capacity, "capacity_from": source}
        return [
            answer.also(said).but(details={**answer.details, **used}) if answer.metric == "available" else answer
            for answer in method(evidence, capacity)
        ]

    return run
