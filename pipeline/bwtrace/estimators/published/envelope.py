"""Envelope (Kang, Liu, Bhati and Loguinov, On Estimating Tight-Link Bandwidth Characteristics over Multi-Hop
Paths, 2006).

The probes inside an envelope expire after hop k, so the two around them carry the spacing Wₖ that they had
there. At two initial spacings, Wₖ = (s + λₖ·Wₖ₋₁) / Cₖ gives that hop's capacity Cₖ and its available bandwidth
Cₖ − λₖ. This holds only where the hop widened both spacings. Short trains are widened by burstiness alone; the
capacity then reads high and the available bandwidth low.
"""

from typing import Any

import numpy as np

from bwtrace.estimators.interface import Method
from bwtrace.estimators.phases import SIGNIFICANT, Phase, link_through, phases
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, Metric, bounds, estimate, unknown
from bwtrace.tables.order import quantiles
from bwtrace.tables.reason import because

_HOP_METRICS: tuple[Metric, Metric] = ("capacity", "available")
_NOT_WIDENED = because("hop_not_widened")
_NO_LINK = because("hop_spacings_too_close")
_ROUNDING = 1.1  # by which noise may lift an idle link's available bandwidth over its capacity


def _hop(phase: Phase) -> list[Estimate]:
    """The paper asks only that the spacings grew. The fast one grows most, and must do so by more than its noise."""
    where: dict[str, Any] = {"hop": phase.hop, "details": {"widening_z": [float(z) for z in phase.widening]}}
    values, (fast, slow) = link_through(phase.before.mean, phase.after.mean), phase.widening
    if fast < SIGNIFICANT or slow <= 0:
        return [unknown(metric, _NOT_WIDENED, **where) for metric in _HOP_METRICS]
    if not 0 < values[1] < values[0] * _ROUNDING < np.inf:
        return [unknown(metric, _NO_LINK, **where) for metric in _HOP_METRICS]
    rng = np.random.default_rng(0)
    draws = link_through(*(level.mean + level.error * rng.standard_normal((2000, 2)) for level in phase[1:]))
    return [
        estimate(metric, float(value), *quantiles(each[each > 0], 0.025, 0.975), **where)
        for metric, value, each in zip(_HOP_METRICS, values, draws, strict=True)
    ]


def _run(evidence: PathEvidence) -> list[Estimate]:
    hops = [_hop(phase) for phase in phases(evidence)]
    by_hop = [answer for both in hops for answer in both]
    measured = [both for both in hops if all(answer.value_bps for answer in both)]
    if not measured:
        return [unknown("available", because("no_hop_measurable")), *by_hop]
    capacity, available = min(measured, key=lambda both: both[1].value_bps or 0)
    for phase, (unsolved, _) in zip(phases(evidence), hops, strict=True):
        if unsolved.kind == "unknown" and phase.widening[1] > SIGNIFICANT:
            reason = because("hop_may_be_tight", hop=phase.hop)
            return [bounds("available", None, available.high_bps, reason), unknown("tight_capacity", reason), *by_hop]
    tight = {"hop": None, "why": [because("tight_hop", hop=available.hop)], "details": {"tight_hop": available.hop}}
    return [available.but(**tight), capacity.but(metric="tight_capacity", **tight), *by_hop]


ENVELOPE = Method(
    "envelope",
    metrics=("available", "tight_capacity", "capacity"),
    needs="envelope trains at two spacings for each hop, captured at both ends",
    applies=lambda evidence: bool(phases(evidence)),
    run=_run,
    misleads="burstiness widens short trains as overload would",
)
