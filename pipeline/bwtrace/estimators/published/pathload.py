"""Pathload (Jain and Dovrolis, End-to-End Available Bandwidth: Measurement Methodology, Dynamics, and Relation
with TCP Throughput, 2002).

A stream is above the available bandwidth if its one-way delays rise, by the PCT and PDT tests in the `trends`
table. Fleets of streams bracket that rate. A short stream just above it gains less delay than the cross
traffic's noise, so the range reads high; and coalescence turns the delays into a sawtooth with no trend.
"""

import polars as pl

from bwtrace.estimators.fleets import Bracket, bracket
from bwtrace.estimators.interface import Method
from bwtrace.estimators.samples import long_trains, rate_count
from bwtrace.passes.staging.evidence import PathEvidence


def by_trend(evidence: PathEvidence, verdicts: pl.DataFrame) -> Bracket:
    streams = long_trains(evidence).join(verdicts.select("train", "verdict"), on="train", how="left")
    return bracket(streams, pl.col("verdict") == "increasing", pl.col("verdict") == "flat")


PATHLOAD = Method(
    "pathload",
    metrics=("available",),
    needs="long trains at several rates",
    applies=lambda evidence: rate_count(long_trains(evidence)) >= 2,
    run=lambda evidence: [by_trend(evidence, evidence.trends).answer()],
    misleads="a slight overload shows no trend in a short stream, and only the rates that were sent are resolved",
    needs_exact_gaps=True,
)
