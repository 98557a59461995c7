"""IGI (Hu and Steenkiste, Evaluation and Characterization of Available Bandwidth Probing Techniques, 2003).

At PTR's turning point, the gaps g that grew are taken to be filled with cross traffic:

    A = C − C·Σ(g − s/C) / Σ(all gaps)

Its own capacity is the commonest gap of its fastest trains. Gaps that grew only because the first probe
was early count as traffic, and the traffic in the other gaps does not, so it errs either way.
"""

import numpy as np
import polars as pl

from bwtrace.estimators.capacity_source import with_capacity
from bwtrace.estimators.draws import resampled
from bwtrace.estimators.interface import Method
from bwtrace.estimators.published.ptr import NO_TURNING_POINT, PTR, turning_point
from bwtrace.estimators.samples import gaps_of, long_trains
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, estimate, unknown
from bwtrace.tables.reason import because

_BIN = 0.1  # of the commonest gap; the original's 25 µs at 50 Mb/s


def _available(evidence: PathEvidence, capacity: float) -> list[Estimate]:
    trains = turning_point(evidence)
    if trains.is_empty():
        return [unknown("available", NO_TURNING_POINT)]
    parts, _, _, gap_out, bits = gaps_of(evidence, trains)
    service, sent = bits / capacity, parts.spread(trains["gap_in_s"].to_numpy())
    grew = gap_out > np.maximum(service, sent) + np.minimum(5e-6, sent / 100)
    cross = parts.sum(np.where(grew, gap_out - service, 0)) / parts.sum(np.nan_to_num(gap_out))
    return [resampled("available", lambda rows: capacity * (1 - np.median(cross[rows], -1)), len(cross))]


def _capacity(evidence: PathEvidence) -> Estimate:
    fastest = long_trains(evidence).filter(pl.col("rate_in_bps") > pl.col("rate_in_bps").max() / 1.1)
    _, _, gap_in, gap_out, bits = gaps_of(evidence, fastest)
    pace = np.sort((gap_out / bits)[gap_out > 0])
    if not len(pace) or np.nanmean(gap_out) < 1.05 * np.nanmean(gap_in):
        return unknown("capacity", because("no_train_faster"))
    counts = np.searchsorted(pace, pace * (1 + _BIN), side="right") - np.arange(len(pace))
    commonest = pace[counts.argmax() :][: counts.max()]
    return estimate("capacity", 1 / commonest.mean(), 1 / commonest[-1], 1 / commonest[0])


def _run(evidence: PathEvidence) -> list[Estimate]:
    return [*with_capacity(_available)(evidence), _capacity(evidence)]


IGI = Method(
    "igi",
    metrics=("available", "capacity"),
    needs=PTR.needs,
    applies=PTR.applies,
    run=_run,
    misleads="at the turning point the link idles in many gaps, and the commonest gap may hold a cross packet",
    needs_exact_gaps=True,
)
