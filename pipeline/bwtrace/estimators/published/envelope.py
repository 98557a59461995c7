"""Envelope (Kang, Liu, Bhati and Loguinov, On Estimating Tight-Link Bandwidth Characteristics over Multi-Hop
Paths, 2006).

The probes inside an envelope expire after hop k, so the two around them carry the spacing Wₖ that they had
there. At two initial spacings, Wₖ = (s + λₖ·Wₖ₋₁) / Cₖ gives that hop's capacity Cₖ and its available bandwidth
Cₖ − λₖ. This holds only where the hop widened both spacings, which is tested for significance. Short trains
are widened by burstiness alone; the capacity then reads high and the available bandwidth low.
"""

import numpy as np

from bwtrace.estimators.interface import Estimator
from bwtrace.estimators.phases import SIGNIFICANT, Phase, link_through, phases
from bwtrace.stages.evidence import Evidence
from bwtrace.tables.answer import Estimate, Metric, estimate, unknown

_HOP_METRICS: tuple[Metric, Metric] = ("capacity", "available")


def _hop(phase: Phase) -> list[Estimate]:
    details = {"widening_z": [float(z) for z in phase.widening]}
    rng = np.random.default_rng(0)
    draws = link_through(*(level.mean + level.error * rng.standard_normal((2000, 2)) for level in phase[1:]))
    reason = None
    if phase.widening.min() < SIGNIFICANT:
        reason = "not measurable: the hop did not significantly widen both spacings"
    elif min(np.quantile(each, 0.025) for each in draws) <= 0:
        reason = "not measurable: the two spacings reach the hop too close together"
    if reason:
        return [unknown(metric, reason, hop=phase.hop, details=details) for metric in _HOP_METRICS]
    values = link_through(phase.before.mean, phase.after.mean)
    return [
        estimate(metric, float(value), *np.quantile(each, [0.025, 0.975]), hop=phase.hop, details=details)
        for metric, value, each in zip(_HOP_METRICS, values, draws, strict=True)
    ]


def _run(evidence: Evidence) -> list[Estimate]:
    hops = [_hop(phase) for phase in phases(evidence)]
    by_hop = [answer for both in hops for answer in both]
    measured = [both for both in hops if all(answer.value_bps for answer in both)]
    if not measured:
        return [unknown("available", "no hop is measurable"), *by_hop]
    capacity, available = min(measured, key=lambda both: both[1].value_bps or 0)
    tight = {"hop": None, "reason": f"hop {available.hop} is the tight link", "details": {"tight_hop": available.hop}}
    return [available.but(**tight), capacity.but(metric="tight_capacity", **tight), *by_hop]


ENVELOPE = Estimator(
    "envelope",
    metrics=("available", "tight_capacity", "capacity"),
    needs="envelope trains at two spacings for each hop, captured at both ends",
    applies=lambda evidence: bool(phases(evidence)),
    run=_run,
    misleads="burstiness widens short trains as overload would",
)
