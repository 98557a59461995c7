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
_VERDICTS = {1: "above", -1: "below", 0: "grey"}


class Bracket(NamedTuple):
    fleets: pl.DataFrame  # by rate: `rate_bps`, and `side` 1 above the available bandwidth, -1 below, 0 grey, or null
    low_bps: float | None
    high_bps: float | None

    @property
    def side(self) -> int | None:
        """Of a single fleet, even if the sender's jitter split it. A fleet that was discarded has none."""
        judged = self.fleets.drop_nulls("side")
        if 2 * judged["trains"].sum() < self.fleets["trains"].sum():
            return None
        return round(float(np.average(judged["side"], weights=judged["trains"]))) if judged.height else 0

    def answer(self, **details: object) -> Estimate:
        between = self.fleets.filter(pl.col("rate_bps").is_between(self.low_bps or 0, self.high_bps or np.inf))
        grey = between.filter(side=0)["rate_bps"].to_list()
        names = pl.col("side").replace_strict(_VERDICTS, default="discarded", return_dtype=pl.String)
        details |= {
            "grey_bps": [grey[0], grey[-1]] if grey else None,
            "fleets": self.fleets.select("rate_bps", "trains", verdict=names).to_dicts(),
        }
        why = [because("streams_discarded")] if between["side"].has_nulls() else []
        if self.low_bps and self.high_bps:
            middle = (self.low_bps + self.high_bps) / 2
            return estimate("available", middle, self.low_bps, self.high_bps, details=details, why=why)
        reason = why[0] if why else because("fleets_on_one_side")
        return bounds("available", self.low_bps, self.high_bps, reason, details=details)


def agreed(above: pl.Expr, below: pl.Expr) -> pl.Expr:
    """A fleet's side, from the shares of its trains that say either."""
    return (above >= AGREEMENT).cast(pl.Int8) - (below >= AGREEMENT).cast(pl.Int8)


def bracket(trains: pl.DataFrame, side: pl.Expr) -> Bracket:
    """`side` is the method's verdict on the trains of one fleet."""
    fleets = (
        trains.group_by(pl.Series("fleet", _fleet_numbers(trains["rate_in_bps"].to_numpy())))
        .agg(
            rate_bps=pl.col("rate_in_bps").mean(),
            rate_out_bps=pl.col("rate_out_bps").mean(),
            trains=pl.len(),
            side=side,
        )
        .sort("rate_bps")
    )
    # A live search never sees fleets that contradict each other. On a recording, split where fewest trains do.
    votes = fleets["side"].fill_null(0).to_numpy() * fleets["trains"].to_numpy().astype(np.int64)
    split = int(np.append(0, np.cumsum(votes)).argmin())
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
