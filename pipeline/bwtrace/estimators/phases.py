"""Envelope trains, sorted into phases: the spacing after each hop at a fast and a slow rate."""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.estimators.interface import once
from bwtrace.stages.curves import rate_groups
from bwtrace.stages.evidence import Evidence
from bwtrace.tables.arrays import Floats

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


@once
def phases(evidence: Evidence) -> list[Phase]:
    """One for each hop from the first, as far as no hop's trains are missing."""
    trains = evidence.trains.filter(kind="envelope").join(evidence.dispersions, on="train")
    trains = trains.drop_nulls(["ttl", "rate_in_bps"]).with_columns(
        pl.col("gap_in_s", "gap_out_s") / (8 * pl.col("size"))
    )
    trains = trains.with_columns(group=rate_groups(trains["rate_in_bps"].to_numpy(), 1.1))
    common = trains.filter(pl.len().over("group", "ttl") >= _FEWEST_TRAINS)
    common = common.filter(pl.col("ttl").n_unique().over("group") == pl.col("ttl").n_unique())
    if common["group"].n_unique() < 2 or common["ttl"].min() not in (1, 2):
        return []
    fast, slow = (common.filter(group=group) for group in (common["group"].max(), common["group"].min()))
    found: list[Phase] = []
    before = _spacing(fast["gap_in_s"], slow["gap_in_s"])
    for ttl in common["ttl"].unique().sort():
        if found and ttl != found[-1].hop + 2:
            break
        after = _spacing(fast.filter(ttl=ttl)["gap_out_s"], slow.filter(ttl=ttl)["gap_out_s"])
        found.append(Phase(ttl - 1, before, after))
        before = after
    return found


def _spacing(*samples: pl.Series) -> Spacing:
    arrays = [sample.to_numpy() for sample in samples]
    scatter = np.array([array.std(ddof=1) for array in arrays])
    return Spacing(np.array([array.mean() for array in arrays]), scatter / np.sqrt([len(a) for a in arrays]), scatter)


def link_through(before: Floats, after: Floats) -> tuple[Floats, Floats]:
    """Capacity C and available bandwidth A from  after = (1 + (C − A)·before) / C  at two spacings per bit.

    The last axis is the two spacings. These are equations 13 and 14 of the Envelope paper, and 27 and 29 of
    the single-node paper.
    """
    (xa, xb), (ya, yb) = np.moveaxis(before, -1, 0), np.moveaxis(after, -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return (xa - xb) / (xa * yb - xb * ya), (xa - xb - ya + yb) / (xa * yb - xb * ya)
