"""The asymptotic dispersion rate (Dovrolis, Ramanathan and Moore, Packet-Dispersion Techniques and a
Capacity-Estimation Methodology, 2004).

The rate at which long trains arrive when sent as fast as the sender can: s over their mean gap. On one link
it is C·r / (r + λ) for a sending rate r. It lies between the available bandwidth and the capacity, and is
neither.
"""

import polars as pl

from bwtrace.estimators.draws import resampled
from bwtrace.estimators.interface import Method
from bwtrace.estimators.samples import back_to_back, columns
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.stages.cuts import LONG_TRAIN
from bwtrace.tables.answer import Estimate


def _fastest(evidence: PathEvidence) -> pl.DataFrame:
    trains = back_to_back(evidence).filter(pl.col("probes") >= LONG_TRAIN)
    pace = pl.col("gap_in_s") / pl.col("size")
    return trains.filter(pace <= 1.5 * pace.quantile(0.1))


def _run(evidence: PathEvidence) -> list[Estimate]:
    size, gap_out = columns(_fastest(evidence), "size", "gap_out_s")
    return [resampled("dispersion_rate", lambda rows: 8 * size[rows].sum(-1) / gap_out[rows].sum(-1), len(size))]


ADR = Method(
    "adr",
    metrics=("dispersion_rate",),
    needs="long trains sent back to back",
    applies=lambda evidence: _fastest(evidence).height > 0,
    run=_run,
)
