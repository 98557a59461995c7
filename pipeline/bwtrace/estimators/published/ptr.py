"""PTR (Hu and Steenkiste, Evaluation and Characterization of Available Bandwidth Probing Techniques, 2003).

Trains are sent ever slower until the turning point, where they arrive as far apart as they were sent. Their
rate there is the answer. Burstiness widens short trains below the available bandwidth too, so the turning
point comes late and it reads low.
"""

import polars as pl

from bwtrace.estimators.draws import resampled
from bwtrace.estimators.interface import Method
from bwtrace.estimators.samples import columns, long_trains, rate_count
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.runtime.once import once
from bwtrace.tables.answer import Estimate, unknown
from bwtrace.tables.reason import because

NO_TURNING_POINT = because("no_turning_point")


def widened() -> pl.Expr:
    """Whether the mean gap grew by the original's 5 µs, or by 1% where gaps are not much longer than that."""
    gap_in, gap_out = pl.col("gap_in_s").mean(), pl.col("gap_out_s").mean()
    return gap_out > gap_in + pl.min_horizontal(5e-6, gap_in / 100)


@once
def turning_point(evidence: PathEvidence) -> pl.DataFrame:
    """The trains of the fastest rate that was not widened, if the next slower rate confirms it."""
    trains = long_trains(evidence).drop_nulls("gap_out_s")
    rates = trains.group_by("group").agg(equal=~widened())
    rates = rates.sort("group", descending=True)
    turned = rates.filter(pl.col("equal") & pl.col("equal").shift(-1, fill_value=True))["group"]
    if turned.is_empty() or turned[0] == long_trains(evidence)["group"].max():
        return trains.clear()
    return trains.filter(group=turned[0])


def _run(evidence: PathEvidence) -> list[Estimate]:
    bits, gap_out = columns(turning_point(evidence), "bits", "gap_out_s")
    if not len(bits):
        return [unknown("available", NO_TURNING_POINT)]
    return [resampled("available", lambda rows: bits[rows].sum(-1) / gap_out[rows].sum(-1), len(bits))]


PTR = Method(
    "ptr",
    metrics=("available",),
    needs="trains at several rates, down to one that is not widened",
    applies=lambda evidence: rate_count(long_trains(evidence)) >= 3,
    run=_run,
    misleads="noise and burstiness move the turning point, and only the rates that were sent are resolved",
)
