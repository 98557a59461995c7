"""The two-spacing estimator (Kang, Liu, Dai and Loguinov, Packet-Pair Bandwidth Estimation: Stochastic Analysis
of a Single Congested Node, 2004).

Pairs of q bits sent x apart, with x ≤ q/C, leave one link  W = (q + x·r̄) / C  apart on average, for any cross
traffic of mean rate r̄. Two spacings therefore give C and A = C − r̄. It converges slowly, and to a wrong value
if a second link is congested or either spacing is wider than q/C.
"""

import numpy as np
import polars as pl

from bwtrace.estimators.capacity_source import measured_capacity_bps
from bwtrace.estimators.draws import resampled
from bwtrace.estimators.interface import Method
from bwtrace.estimators.phases import link_through
from bwtrace.estimators.samples import columns, pairs, rate_spread
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.stages.coalescence import BATCH_GAP_S
from bwtrace.tables.answer import Estimate, unknown
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.reason import because

_FEWEST_PAIRS = 10
_LEAST_SPREAD = 1.25


def _common(evidence: PathEvidence) -> pl.DataFrame:
    return pairs(evidence).filter(pl.len().over("group") >= _FEWEST_PAIRS)


def _run(evidence: PathEvidence) -> list[Estimate]:
    found = _common(evidence)
    groups = found.group_by("group").agg(pl.col("rate_in_bps").mean()).sort("group", descending=True)
    # The fastest spacing, and the one farthest from it that still keeps the link busy.
    capacity = evidence.given_capacity_bps or measured_capacity_bps(evidence) or np.inf
    slower = groups["group"][max(int((groups["rate_in_bps"] >= 0.98 * capacity).sum()) - 1, 1)]
    found = found.filter(pl.col("group").is_in([groups["group"][0], slower]))
    gap_in, gap_out, bits, group = columns(found, "gap_in_s", "gap_out_s", "bits", "group")
    if evidence.coalescence.detected and gap_out.mean() < BATCH_GAP_S:  # the equations would divide rounding errors
        return [unknown(metric, because("stamped_together")) for metric in TWO_SPACING.metrics]
    which = (group == slower).astype(np.int64)

    def link(rows: Ints) -> tuple[Floats, Floats]:
        def totals(values: Floats) -> Floats:
            return np.stack([(values * (which == k))[rows].sum(-1) for k in (0, 1)], -1)

        return link_through(totals(gap_in) / totals(bits), totals(gap_out) / totals(bits))

    counts = [count for count in (found.height >> k for k in range(8, -1, -1)) if len(np.unique(which[:count])) == 2]
    steps = [
        dict(zip(("pairs", "capacity_bps", "available_bps"), (n, *map(float, link(np.arange(n)))), strict=True))
        for n in counts
    ]
    details = {"convergence": [step for step in steps if np.isfinite(list(step.values())).all()]}
    return [
        resampled("available", lambda rows: link(rows)[1], found.height, details=details),
        resampled("tight_capacity", lambda rows: link(rows)[0], found.height, details=details),
    ]


TWO_SPACING = Method(
    "two-spacing",
    metrics=("available", "tight_capacity"),
    needs="pairs at two spacings, both at or above the capacity",
    applies=lambda evidence: rate_spread(_common(evidence)) >= _LEAST_SPREAD,
    run=_run,
    misleads="it converges slowly, and assumes one congested link",
    needs_exact_gaps=True,
)
