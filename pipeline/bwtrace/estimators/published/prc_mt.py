"""PRC-MT (Kang and Loguinov, Characterizing Tight-Link Bandwidth of Multi-Hop Paths Using Probing Response Curves).

A train is above the available bandwidth if its rate in, x, exceeds its rate out, y. Fleets of trains bracket
that rate, with a grey region where they do not agree. Two points past the bend give the tight link's capacity:

    C = yᵢ·yⱼ·(xᵢ − xⱼ) / (xᵢ·yⱼ − xⱼ·yᵢ)

with i the slowest fleet above and j the fastest. It assumes that both lie on the curve's second segment, and
reads low once the fastest congests a second link.
"""

import polars as pl

from bwtrace.estimators.fleets import HEAVY_LOSS, Bracket, agreed, bracket
from bwtrace.estimators.interface import Method
from bwtrace.estimators.samples import long_trains, rate_count
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, estimate, unknown
from bwtrace.tables.reason import because

# Below the bend the two rates are equal but for noise, and the paper leaves open how equal. A train counts as slowed
# by more than the jitter of its first and last probe explains.
_SIGNIFICANT = 2.0  # standard deviations
_EQUAL_RATES = 2e-4, 0.015  # the limits: what the clocks may differ by, and what the paper saw below the bend


def _jitter_s(evidence: PathEvidence, trains: pl.DataFrame) -> pl.DataFrame:
    """The scatter of each `train`'s delays around their line."""
    arrays, send, delay = evidence.arrays, pl.col("send"), pl.col("delay")
    probes = evidence.probes.select("train").with_columns(send=arrays.send_s, delay=arrays.delay_s)
    probes = probes.filter(pl.Series(arrays.arrived), pl.col("train").is_in(trains["train"].implode()))
    unexplained = delay.var(0) - pl.cov(send, delay, ddof=0) ** 2 / send.var(0)
    return probes.group_by("train").agg(jitter_s=pl.when(pl.len() > 2).then(unexplained.clip(0).sqrt()))


def by_rates(evidence: PathEvidence) -> Bracket:
    trains = long_trains(evidence)
    trains = trains.join(_jitter_s(evidence, trains), on="train", how="left", maintain_order="left")
    noise = (_SIGNIFICANT * 2**0.5 * pl.col("jitter_s") / pl.col("duration_s")).fill_nan(None).fill_null(1.0)
    slowed = pl.col("rate_in_bps") > (1 + noise.clip(*_EQUAL_RATES)) * pl.col("rate_out_bps")
    above = slowed | (pl.col("lost") > HEAVY_LOSS * pl.col("probes"))
    return bracket(trains, agreed(above.fill_null(False).mean(), (~above).fill_null(False).mean()))


def _run(evidence: PathEvidence) -> list[Estimate]:
    found = by_rates(evidence)
    above = found.fleets.filter(pl.col("rate_bps") >= (found.high_bps or 0), side=1).drop_nulls()
    if above.height < 2:
        return [found.answer(), unknown("tight_capacity", because("too_few_overloading_rates"))]
    (xi, yi), (xj, yj) = (above.select("rate_bps", "rate_out_bps").row(at) for at in (0, -1))
    capacity = yi * yj * (xi - xj) / (xi * yj - xj * yi) if xi * yj != xj * yi else 0.0
    return [found.answer(), estimate("tight_capacity", capacity, capacity, capacity)]


PRC_MT = Method(
    "prc-mt",
    metrics=("available", "tight_capacity"),
    needs="long trains at several rates",
    applies=lambda evidence: rate_count(long_trains(evidence)) >= 2,
    run=_run,
    misleads="it tells apart only the rates that were sent, and its fastest trains may congest a second link",
)
