"""PRC-MT (Kang and Loguinov, Characterizing Tight-Link Bandwidth of Multi-Hop Paths Using Probing Response Curves).

A train is above the available bandwidth if its rate in, x, exceeds its rate out, y. Fleets of trains bracket
that rate, with a grey region where they do not agree. Two points past the bend give the tight link's capacity:

    C = yᵢ·yⱼ·(xᵢ − xⱼ) / (xᵢ·yⱼ − xⱼ·yᵢ)

with i the slowest fleet above and j the fastest. It assumes that both lie on the curve's second segment, and
reads low once the fastest congests a second link.
"""

import polars as pl

from bwtrace.estimators.fleets import Bracket, bracket
from bwtrace.estimators.interface import Estimator
from bwtrace.estimators.samples import long_trains, rate_count
from bwtrace.stages.evidence import Evidence
from bwtrace.tables.answer import Estimate, estimate, unknown

# Below the bend the two rates are equal but for noise. The paper leaves open how equal.
EQUAL_RATES = 1.01


def by_rates(evidence: Evidence) -> Bracket:
    slowed = pl.col("rate_in_bps") > EQUAL_RATES * pl.col("rate_out_bps")
    return bracket(long_trains(evidence), slowed, ~slowed)


def _run(evidence: Evidence) -> list[Estimate]:
    found = by_rates(evidence)
    above = found.fleets.filter(pl.col("rate_bps") >= (found.high_bps or 0), side=1).drop_nulls()
    if above.height < 2:
        return [found.answer(), unknown("tight_capacity", "fewer than two fleets overloaded the path")]
    (xi, yi), (xj, yj) = (above.select("rate_bps", "rate_out_bps").row(at) for at in (0, -1))
    capacity = yi * yj * (xi - xj) / (xi * yj - xj * yi) if xi * yj != xj * yi else 0.0
    return [found.answer(), estimate("tight_capacity", capacity, capacity, capacity)]


PRC_MT = Estimator(
    "prc-mt",
    metrics=("available", "tight_capacity"),
    needs="long trains at several rates",
    applies=lambda evidence: rate_count(long_trains(evidence)) >= 2,
    run=_run,
    misleads="it resolves only the rates that were sent, and takes its capacity across later bends",
)
