"""Brackets the available bandwidth between fleets of trains, as Pathload and PRC-MT do."""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.stages.curves import rate_groups
from bwtrace.tables.answer import Estimate, bounds, estimate
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.reason import because

AGREEMENT = 0.6  # share of a fleet's trains that settles it
HEAVY_LOSS = 0.03  # a train that loses more has overloaded the path

# The step from one train's rate to the next faster that parts two fleets: times the usual step, and at least.
_STANDS_OUT, _LEAST_STEP = 10.0, 0.001


class Bracket(NamedTuple):
    fleets: pl.DataFrame  # by rate: `rate_bps`, and `side` 1 above the available bandwidth, -1 below, 0 grey
    low_bps: float | None
    high_bps: float | None

    @property
    def side(self) -> int:
        """Of a single fleet, even if the sender's jitter split it."""
        sides, trains = self.fleets["side"].to_numpy(), self.fleets["trains"].to_numpy()
        return round(float(np.average(sides, weights=trains))) if len(sides) else 0

    def answer(self, **details: object) -> Estimate:
        between = pl.col("rate_bps").is_between(self.low_bps or 0, self.high_bps or np.inf)
        grey = self.fleets.filter(between, side=0)["rate_bps"].to_list()
        names = pl.col("side").replace_strict({1: "above", -1: "below", 0: "grey"}, return_dtype=pl.String)
        details |= {
            "grey_bps": [grey[0], grey[-1]] if grey else None,
            "fleets": self.fleets.select("rate_bps", "trains", verdict=names).to_dicts(),
        }
        if self.low_bps and self.high_bps:
            middle = (self.low_bps + self.high_bps) / 2
            return estimate("available", middle, self.low_bps, self.high_bps, details=details)
        return bounds(
            "available",
            self.low_bps,
            self.high_bps,
            because("fleets_on_one_side"),
            details=details,
        )


def bracket(trains: pl.DataFrame, above: pl.Expr, below: pl.Expr) -> Bracket:
    """`above` and `below` are the method's verdicts on single trains."""
    lossy = pl.col("lost") > HEAVY_LOSS * pl.col("probes")
    above, below = above.fill_null(False) | lossy, below.fill_null(False) & ~lossy
    fleets = (
        trains.group_by(pl.Series("fleet", _fleet_numbers(trains["rate_in_bps"].to_numpy())))
        .agg(
            rate_bps=pl.col("rate_in_bps").mean(),
            rate_out_bps=pl.col("rate_out_bps").mean(),
            trains=pl.len(),
            side=(above.mean() >= AGREEMENT).cast(pl.Int8) - (below.mean() >= AGREEMENT).cast(pl.Int8),
        )
        .sort("rate_bps")
    )
    # A live search never sees fleets that contradict each other. On a recording, split where fewest trains do.
    votes = np.append(0, np.cumsum(fleets["side"].to_numpy() * fleets["trains"].to_numpy().astype(np.int64)))
    split = int(votes.argmin())
    slower, faster = fleets.head(split).filter(side=-1)["rate_bps"], fleets.slice(split).filter(side=1)["rate_bps"]
    return Bracket(fleets, slower[-1] if len(slower) else None, faster[0] if len(faster) else None)


def _fleet_numbers(rates: Floats) -> Ints:
    """A search ends with fleets that are only a percent apart, so rates are told apart as finely as they were kept."""
    order = np.argsort(rates, kind="stable")
    steps = np.diff(np.log(rates[order]))
    usual = np.median(steps) if len(steps) else 0.0
    parted = np.flatnonzero(steps > max(_STANDS_OUT * usual, _LEAST_STEP)) + 1
    numbers, count = np.empty(len(rates), np.int64), 0
    for rows in np.split(order, parted):
        numbers[rows] = count + rate_groups(rates[rows])
        count += len(rows)
    return numbers
