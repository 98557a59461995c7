"""bwtrace's own method for pairs, chirps and other short or uneven patterns.

Their response curve is rounded so much that its bend cannot be found. But while a link of capacity C is busy,

    gap out = s/C + u·gap in

holds on average for any cross traffic (Liu, Ravindran and Loguinov, 2006, theorem 2), where s is the probe's
size and u the link's utilisation. So u is fitted to only those gaps during which earlier probes were sure to
keep the link busy, and A = C·(1 − u).

Other links stretch the gaps too. How much they can is told by the share of probes that met no queue at all,
which is (1 − u)·(1 − v), with v the chance of a queue elsewhere. The larger v, the wider the interval.
"""

import numpy as np

from bwtrace.estimators.busy_gaps import FEWEST, Busy, Unqueued, busy_gaps, unqueued
from bwtrace.estimators.capacity_source import with_capacity
from bwtrace.estimators.draws import from_draws
from bwtrace.estimators.interface import Estimator
from bwtrace.stages.evidence import Evidence
from bwtrace.tables.answer import Estimate, bounds
from bwtrace.tables.arrays import Floats

_DRAWS = 40_000
_SEVERAL_LINKS = "short patterns cannot tell the loads of several busy links apart"
_FEW_UNQUEUED = 0.1
# The chance that no other link queues. A queue after the link would squeeze some gaps; if none is, it is higher.
_ONLY_LINK, _ONLY_LINK_UNSQUEEZED = 0.3, 0.8
# Other links widen a gap by s/C·κ·ln(1 / (1 − v)). Over simulated paths, κ is about exponential with this mean.
_STRETCH, _LEAST_STRETCH, _SAME_SPEED_STRETCH = 0.22, -0.05, 0.35


def _spare_shares(busy: Busy, idle: Unqueued | None) -> Floats | None:
    """Draws of 1 − u."""
    rng = np.random.default_rng(0)
    later_link = busy.squeezed > 0.002
    elsewhere = np.where(
        rng.random(_DRAWS) < (_ONLY_LINK if later_link else _ONLY_LINK_UNSQUEEZED), 0.0, rng.random(_DRAWS)
    )
    kappa = rng.exponential(_STRETCH, _DRAWS) + _LEAST_STRETCH
    if later_link:  # a faster link stretches less, and this one probably is all of v
        known = rng.gamma(3, _SAME_SPEED_STRETCH / 3 * busy.squeezed_to**2, _DRAWS)
        kappa = np.where(rng.random(_DRAWS) < 0.75, known, kappa)
    stretch = -np.log1p(-elsewhere) * kappa
    # A late first probe shortens its gap; by how much depends on which host was slow.
    cold = idle.cold_s * busy.runs_per_s * rng.random(_DRAWS) if idle else 0.0
    spare = 1 - (busy.utilisation - stretch * busy.stretchable + cold + busy.error * rng.standard_t(8, _DRAWS))
    weight = ((spare > 0) & (spare < 1 + busy.error)).astype(float)
    if busy.fast_excess is not None:  # back-to-back probes are stretched most
        weight *= stretch < 2 * busy.fast_excess
    if idle:
        weight *= (1 + ((spare * (1 - elsewhere) - idle.share) / idle.error) ** 2 / 8) ** -4.5
    if weight.sum() ** 2 <= 100 * (weight**2).sum():
        return None
    return rng.choice(np.minimum(spare, 1), _DRAWS // 10, p=weight / weight.sum())


def _run(evidence: Evidence, capacity: float) -> list[Estimate]:
    busy, idle = busy_gaps(evidence, capacity), unqueued(evidence, capacity)
    least = capacity * (idle.share - 3 * idle.error) if idle and idle.share > _FEW_UNQUEUED else None
    if busy is None:
        return [bounds("available", least, capacity, "too few probes were spaced so as to sample the cross traffic")]
    crowded = idle is not None and idle.share < _FEW_UNQUEUED and not evidence.adaptive
    draws = None if crowded else _spare_shares(busy, idle)
    if draws is None:
        return [bounds("available", least, capacity, _SEVERAL_LINKS)]
    details = {"utilisation": float(busy.utilisation), "unqueued_share": float(idle.share) if idle else None}
    return [from_draws("available", capacity * draws, _SEVERAL_LINKS, details=details)]


QUEUE_FIT = Estimator(
    "queue-fit",
    metrics=("available",),
    needs="pairs, chirps or bursts near the capacity",
    applies=lambda evidence: bool(evidence.arrays.arrived.sum() >= 2 * FEWEST),
    run=with_capacity(_run),
    misleads="in long trains the busy gaps are those of the cross traffic's bursts, or of another link",
    needs_exact_gaps=True,
)
