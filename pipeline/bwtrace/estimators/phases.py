"""Envelope trains, sorted into phases: the spacing after each hop at a fast and a slow rate."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.runtime.once import once
from bwtrace.stages.curves import rate_groups
from bwtrace.tables.arrays import Floats
from bwtrace.tables.probe_arrays import spans

SIGNIFICANT = 3.0  # standard errors
_FEWEST_TRAINS = 3


class Spacing(NamedTuple):
    """Seconds per bit, as [fast, slow]."""

    mean: Floats
    error: Floats  # of the mean
    scatter: Floats  # of one train


class Phase(NamedTuple):
    hop: int
    before: Spacing
    after: Spacing

    @property
    def widening(self) -> Floats:
        """How many standard errors the hop added to each spacing."""
        error = np.hypot(self.before.error, self.after.error) + 1e-4 * self.after.mean
        return np.asarray((self.after.mean - self.before.mean) / error)


Average = Callable[[Floats, Floats, Floats], tuple[float, float]]
"""The mean spacing of some trains and its error: from their spacings, their first probes' delays, and those of all."""


def plain_mean(spacings: Floats, *_: Floats) -> tuple[float, float]:
    return float(spacings.mean()), float(spacings.std(ddof=1) / np.sqrt(len(spacings)))


@once
def phases(evidence: PathEvidence) -> list[Phase]:
    return phases_by(evidence, plain_mean)


def phases_by(evidence: PathEvidence, average: Average) -> list[Phase]:
    """One for each hop from the first, as far as no hop's trains are missing."""
    if not evidence.has_envelopes:
        return []
    trains = evidence.trains.filter(kind="envelope").join(evidence.dispersions, on="train")
    trains = trains.drop_nulls(["ttl", "rate_in_bps"]).with_columns(
        pl.col("gap_in_s", "gap_out_s") / (8 * pl.col("size"))
    )
    trains = trains.with_columns(group=rate_groups(trains["rate_in_bps"].to_numpy(), 1.1))
    led = evidence.arrays.delay_s[spans(trains)[0]]
    trains = trains.with_columns(led=led)

    def spacing(average: Average, column: str, *both: pl.DataFrame) -> Spacing:
        means = np.array([average(part[column].to_numpy(), part["led"].to_numpy(), led) for part in both])
        return Spacing(means[:, 0], means[:, 1], np.array([part[column].std() for part in both]))

    common = trains.filter(pl.len().over("group", "ttl") >= _FEWEST_TRAINS)
    common = common.filter(pl.col("ttl").n_unique().over("group") == pl.col("ttl").n_unique())
    if common["group"].n_unique() < 2 or common["ttl"].min() not in (1, 2):
        return []
    fast, slow = (common.filter(group=group) for group in (common["group"].max(), common["group"].min()))
    found: list[Phase] = []
    before = spacing(plain_mean, "gap_in_s", fast, slow)
    for ttl in common["ttl"].unique().sort():
        if found and ttl != found[-1].hop + 2:
            break
        after = spacing(average, "gap_out_s", fast.filter(ttl=ttl), slow.filter(ttl=ttl))
        found.append(Phase(ttl - 1, before, after))
        before = after
    return found


def link_through(before: Floats, after: Floats) -> tuple[Floats, Floats]:
    """Capacity C and available bandwidth A from  after = (1 + (C − A)·before) / C  at two spacings per bit.

    The last axis is the two spacings. These are equations 13 and 14 of the Envelope paper, and 27 and 29 of
    the single-node paper.
    """
    (xa, xb), (ya, yb) = np.moveaxis(before, -1, 0), np.moveaxis(after, -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return (xa - xb) / (xa * yb - xb * ya), (xa - xb - ya + yb) / (xa * yb - xb * ya)
