"""PRC-MT (Kang and Loguinov, Characterizing Tight-Link Bandwidth of Multi-Hop Paths Using Probing Response Curves).

A train is above the available bandwidth if its rate in, x, exceeds its rate out, y. Fleets of trains bracket
that rate, with a grey region where they do not agree. Two points past the bend give the tight link's capacity:

    C = yᵢ·yⱼ·(xᵢ − xⱼ) / (xᵢ·yⱼ − xⱼ·yᵢ)

with i the slowest fleet above and j the fastest. It assumes that both lie on the curve's second segment, and
reads low once the fastest congests a second link.
"""

import numpy as np
import polars as pl

from bwtrace.estimators.fleets import HEAVY_LOSS, Bracket, agreed, fleets_of
from bwtrace.estimators.interface import Method
from bwtrace.estimators.samples import columns, long_trains, rate_count
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, estimate, unknown
from bwtrace.tables.arrays import Floats
from bwtrace.tables.probe_arrays import arrived_spans
from bwtrace.tables.reason import because
from bwtrace.tables.slices import Slices

# Below the bend the two rates are equal but for noise, and the paper leaves open how equal. A train counts as slowed
# by more than the jitter of its first and last probe explains.
_SIGNIFICANT = 2.0  # standard deviations
_EQUAL_RATES = 2e-4, 0.015  # the limits: what the clocks may differ by, and what the paper saw below the bend


def _jitter_s(evidence: PathEvidence, trains: pl.DataFrame) -> Floats:
    """The scatter of each train's delays around their line; NaN if it has too few."""
    arrays, (rows, first, end) = evidence.arrays, arrived_spans(evidence.arrays, trains)
    parts = Slices.of_counts(end - first)
    rows = rows[parts.spread(first) + parts.places]
    send, delay = (each - parts.spread(parts.mean(each)) for each in (arrays.send_s[rows], arrays.delay_s[rows]))
    spread = np.where(parts.counts > 2, parts.mean(send**2), 0)
    unexplained = parts.mean(delay**2) - parts.mean(send * delay) ** 2 / np.where(spread > 0, spread, np.nan)
    return np.asarray(np.sqrt(unexplained.clip(0)))


def by_rates(evidence: PathEvidence) -> Bracket:
    trains, fleets = long_trains(evidence), fleets_of(evidence)
    rate_in, rate_out, duration_s = columns(trains, "rate_in_bps", "rate_out_bps", "duration_s")
    noise = np.nan_to_num(_SIGNIFICANT * 2**0.5 * _jitter_s(evidence, trains) / duration_s, nan=1.0)
    slowed = rate_in > (1 + noise.clip(*_EQUAL_RATES)) * rate_out
    above = slowed | (trains["lost"].to_numpy() > HEAVY_LOSS * trains["probes"].to_numpy())
    return Bracket.of(fleets, agreed(fleets.mean(above), fleets.mean(~above & ~np.isnan(rate_out))))


def _run(evidence: PathEvidence) -> list[Estimate]:
    found, (rate_out,) = by_rates(evidence), columns(long_trains(evidence), "rate_out_bps")
    fleets, measured = found.fleets, found.fleets.sum(~np.isnan(rate_out))
    above = np.flatnonzero((fleets.rate_bps >= (found.high_bps or 0)) & (found.sides == 1) & (measured > 0))
    if len(above) < 2:
        return [found.answer(), unknown("tight_capacity", because("too_few_overloading_rates"))]
    ends = above[[0, -1]]
    (xi, xj), (yi, yj) = fleets.rate_bps[ends], fleets.sum(np.nan_to_num(rate_out))[ends] / measured[ends]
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
