"""Brackets the available bandwidth between fleets of trains, as Pathload and PRC-MT do."""

from typing import NamedTuple

import numpy as np

from bwtrace.estimators.samples import long_trains
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.runtime.once import once
from bwtrace.stages.curves import rate_groups
from bwtrace.tables.answer import Estimate, bounds, estimate
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.order import median
from bwtrace.tables.reason import because

AGREEMENT = 0.6  # share of a fleet's trains that settles it
HEAVY_LOSS = 0.03  # a train that loses more has overloaded the path

# The step from one train's rate to the next faster that parts two fleets: times the usual step, and at least.
_STANDS_OUT, _LEAST_STEP = 10.0, 0.001
_VERDICTS = {1: "above", -1: "below", 0: "grey"}


class FleetsByRate(NamedTuple):
    """A path's long trains by their rate, slowest first."""

    of_train: Ints
    trains: Ints
    rate_bps: Floats

    def sum(self, of_trains: Floats | Bools | Ints) -> Floats:
        return np.bincount(self.of_train, of_trains, len(self.trains)).astype(np.float64)

    def mean(self, of_trains: Floats | Bools | Ints) -> Floats:
        return self.sum(of_trains) / self.trains


@once
def fleets_of(evidence: PathEvidence) -> FleetsByRate:
    rates = long_trains(evidence)["rate_in_bps"].to_numpy()
    _, of_train, trains = np.unique(_fleet_numbers(rates), return_inverse=True, return_counts=True)
    return FleetsByRate(of_train, trains, np.bincount(of_train, rates) / trains)


class Bracket(NamedTuple):
    fleets: FleetsByRate
    sides: Floats  # of each: 1 above the available bandwidth, -1 below, 0 grey, or NaN if it was discarded
    low_bps: float | None
    high_bps: float | None

    @classmethod
    def of(cls, fleets: FleetsByRate, sides: Floats) -> "Bracket":
        """A live search never sees fleets that contradict each other. On a recording, split where fewest trains do."""
        split = int(np.append(0, np.cumsum(np.nan_to_num(sides) * fleets.trains)).argmin())
        slower, faster = fleets.rate_bps[:split][sides[:split] == -1], fleets.rate_bps[split:][sides[split:] == 1]
        return cls(fleets, sides, max(slower.tolist(), default=None), min(faster.tolist(), default=None))

    @property
    def side(self) -> int | None:
        """Of a single fleet, even if the sender's jitter split it. A fleet that was discarded has none."""
        judged, trains = ~np.isnan(self.sides), self.fleets.trains
        if 2 * trains[judged].sum() < trains.sum():
            return None
        return round(float(np.average(self.sides[judged], weights=trains[judged]))) if judged.any() else 0

    def answer(self, **details: object) -> Estimate:
        rates = self.fleets.rate_bps
        between = (rates >= (self.low_bps or 0)) & (rates <= (self.high_bps or np.inf))
        grey = rates[between & (self.sides == 0)].tolist()
        details |= {
            "grey_bps": [grey[0], grey[-1]] if grey else None,
            "fleets": [
                {"rate_bps": rate, "trains": trains, "verdict": _VERDICTS.get(side, "discarded")}
                for rate, trains, side in zip(rates.tolist(), self.fleets.trains.tolist(), self.sides, strict=True)
            ],
        }
        why = [because("streams_discarded")] if np.isnan(self.sides[between]).any() else []
        if self.low_bps and self.high_bps:
            middle = (self.low_bps + self.high_bps) / 2
            return estimate("available", middle, self.low_bps, self.high_bps, details=details, why=why)
        reason = why[0] if why else because("fleets_on_one_side")
        return bounds("available", self.low_bps, self.high_bps, reason, details=details)


def agreed(above: Floats, below: Floats) -> Floats:
    """Each fleet's side, from the shares of its trains that say either."""
    return (above >= AGREEMENT).astype(np.float64) - (below >= AGREEMENT)


def _fleet_numbers(rates: Floats) -> Ints:
    """A search ends with fleets that are only a percent apart, so rates are told apart as finely as they were kept."""
    order = np.argsort(rates, kind="stable")
    steps = np.diff(np.log(rates[order]))
    usual = median(steps) if len(steps) else 0.0
    parted = np.flatnonzero(steps > max(_STANDS_OUT * usual, _LEAST_STEP)) + 1
    numbers, count = np.empty(len(rates), np.int64), 0
    for rows in np.split(order, parted):
        numbers[rows] = count + rate_groups(rates[rows])
        count += len(rows)
    return numbers
