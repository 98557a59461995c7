"""Delphi (Ribeiro, Coates, Riedi, Sarvotham, Hendricks and Baraniuk, Multifractal Cross-Traffic Estimation, 2000),
as the direct probing of equation 1 in the Envelope paper.

A chirp's closest probes, x ≤ s/C apart, keep the link busy, so their gap out y tells the cross traffic:

    λ = (C·y − s) / x,    A = C − λ

The original also fits a multifractal model, to infer the traffic within the wider gaps; that is left out, as
the mean rate does not need it. It assumes one queue, and reads low when there are more.
"""

from bwtrace.estimators.capacity_source import with_capacity
from bwtrace.estimators.draws import resampled
from bwtrace.estimators.interface import Estimator
from bwtrace.estimators.samples import chirps, gaps_of
from bwtrace.stages.evidence import Evidence
from bwtrace.tables.answer import Estimate, unknown


def _run(evidence: Evidence, capacity: float) -> list[Estimate]:
    x, y, s, _ = gaps_of(evidence, chirps(evidence))
    close = (x <= 1.01 * s / capacity) & (x > 0)
    if not close.any():
        return [unknown("available", "the chirps never reach the capacity")]
    x, cross_bits = x[close], (capacity * y - s)[close]
    return [resampled("available", lambda rows: capacity - cross_bits[rows].sum(-1) / x[rows].sum(-1), len(x))]


DELPHI = Estimator(
    "delphi",
    metrics=("available",),
    needs="chirps that reach the tight link's capacity",
    applies=lambda evidence: chirps(evidence).height > 0,
    run=with_capacity(_run),
    misleads="it takes all widening for cross traffic at one link",
    needs_exact_gaps=True,
)
