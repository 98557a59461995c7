"""Spruce (Strauss, Katabi and Kaashoek, A Measurement Study of Available Bandwidth Estimation Tools, 2003).

Pairs leave Δin = s/C apart, at the tight link's capacity C, and arrive Δout apart:

    A = C·(1 − (Δout − Δin) / Δin)

averaged over the pairs. It is unbiased on one link. Every other busy link widens the pairs and makes it read
low, and an error in C is magnified.
"""

import polars as pl

from bwtrace.estimators.capacity_source import with_capacity
from bwtrace.estimators.draws import resampled
from bwtrace.estimators.interface import Method
from bwtrace.estimators.samples import columns, pairs
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, unknown
from bwtrace.tables.reason import because

_FEWEST_PAIRS = 10
_NEAR = 0.2  # real senders miss the spacing by this much


def _run(evidence: PathEvidence, capacity: float) -> list[Estimate]:
    miss = (pl.col("gap_in_s") * capacity / pl.col("bits") - 1).abs()
    near = pairs(evidence).filter(miss <= _NEAR)
    exact = near.filter(miss <= 0.02)
    chosen = exact if exact.height >= near.height / 8 and exact.height >= 10 * _FEWEST_PAIRS else near
    if chosen.height < _FEWEST_PAIRS:
        return [unknown("available", because("no_pairs_at_capacity"))]
    gap_in, gap_out = columns(chosen, "gap_in_s", "gap_out_s")
    samples = capacity * (1 - (gap_out - gap_in) / gap_in)
    return [resampled("available", lambda rows: samples[rows].mean(-1), len(samples), details={"pairs": len(samples)})]


SPRUCE = Method(
    "spruce",
    metrics=("available",),
    needs="pairs sent at the tight link's capacity",
    applies=lambda evidence: pairs(evidence).height >= _FEWEST_PAIRS,
    run=with_capacity(_run),
    misleads="its pairs must be sent at exactly the capacity, and other busy links widen the pairs",
    needs_exact_gaps=True,
)
