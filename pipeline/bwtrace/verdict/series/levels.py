"""Cuts a trace where its available bandwidth changed, from the slopes of single trains.

Each train is held against a curve with one bend, at many available bandwidths. The levels are the sequence of those
that fits best when each change has a price (Viterbi's algorithm). They only place the changes; each stretch between
two is then analysed like a whole trace.
"""

from typing import NamedTuple

import numpy as np

from bwtrace.estimators.own.curve.slope_noise import CLOCK_SLOPE
from bwtrace.estimators.own.curve_fit import CURVE_FIT, fit, usable_trends
from bwtrace.estimators.own.gap_modes import link_modes
from bwtrace.estimators.own.rate_out import standing_line
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.stages.backlogs import CLEAR, overloads
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.order import median, quantile
from bwtrace.verdict.series.parts import is_plain

_LEVELS = 200  # that are tried
_CHANGE_PRICE = 4.0  # in log-likelihood, on top of the choice of its place
_FREEDOM = 4  # of Student's distribution, so that one stalled train makes no change
_ROUNDING = 0.8  # of the bend, over the scatter of the slopes
_QUIET = 0.1  # the variance of a train below the bend, over that of one above
_LATER_BENDS = 0.05  # of a slope: the error that the one bend leaves
_MEDIAN_SQUARE = 0.455  # of a Gaussian error


class Sightings(NamedTuple):
    """The trains of a plain queue, or the overloads of another bottleneck, in order of time."""

    row: Ints  # of the first probe
    rate_bps: Floats
    slope: Floats
    error: Floats
    duration_s: Floats

    @classmethod
    def of(cls, evidence: PathEvidence, plain: bool) -> "Sightings | None":
        if not plain:
            seen = [each.free or each.whole for each in overloads(evidence.passages)]
            table = np.array([(p.rate_in_bps, p.excess, p.error, p.duration_s) for p in seen]).reshape(-1, 4)
            return cls(evidence.passages.row[[p.first for p in seen]], *table.T) if seen else None
        if not CURVE_FIT.applies(evidence):
            return None
        trains = evidence.whole.trains.rows(usable_trends(evidence)["train"].to_numpy().astype(np.int64))
        found = cls(trains["first"].to_numpy().astype(np.int64), *fit(evidence).slopes[:4])
        return found if (found.slope > CLEAR * found.error).any() else None


class Response(NamedTuple):
    """What is expected of the sightings at any available bandwidth."""

    seen: Sightings
    capacity_bps: float
    variance: Floats  # of each one's slope, if it overloads the path

    def at(self, available_bps: Floats) -> tuple[Floats, Floats]:
        """Slopes and their variances. The last axis is the sightings."""
        width = _ROUNDING * np.sqrt(self.variance)
        overload = (self.seen.rate_bps - available_bps) / self.capacity_bps / width
        slope, loaded = width * np.logaddexp(0, overload), (1 + np.tanh(overload / 2)) / 2
        return slope, self.variance * (_QUIET + loaded) + (_LATER_BENDS * slope) ** 2 + CLOCK_SLOPE**2

    def misfit(self, slope: Floats, variance: Floats) -> Floats:
        """Each sighting's log-likelihood, negated."""
        squares = (self.seen.slope - slope) ** 2 / variance
        return np.asarray((_FREEDOM + 1) / 2 * np.log1p(squares / _FREEDOM) + np.log(variance) / 2)


class Levels(NamedTuple):
    response: Response
    available_bps: Floats  # at each sighting
    cost: float

    @property
    def starts(self) -> Ints:
        """The first sighting of each level."""
        return np.flatnonzero(np.diff(self.available_bps, prepend=0))


def levels(evidence: PathEvidence, seen: Sightings, capacity_bps: float | None) -> Levels:
    clear = (seen.slope > CLEAR * seen.error) | (seen.slope == seen.slope.max())
    variance = median((seen.error**2 * seen.duration_s)[clear]) / seen.duration_s + CLOCK_SLOPE**2
    tried = [capacity_bps] if capacity_bps else _capacities(evidence)
    best = min((_cheapest(Response(seen, each, variance)) for each in tried), key=lambda found: found.cost)
    # Bursty traffic scatters the trains more than their own errors say.
    slope, expected = best.response.at(best.available_bps)
    excess = median(((seen.slope - slope) ** 2 / expected)[clear]) / _MEDIAN_SQUARE
    best = _cheapest(best.response._replace(variance=variance * excess)) if excess > 1 else best
    if len(best.starts) == 1 or not is_plain(evidence):
        return best
    # Later bends look like changes if the rates were sent in order. Then one curve with those bends fits as well.
    whole = fit(evidence)
    unchanged = np.full(len(seen.row), median(whole.curves.bend_bps[:, 0]))
    curve = whole.curves.slopes(seen.rate_bps, whole.noise.width_bps)
    cost = float(best.response.misfit(curve, best.response.at(unchanged)[1]).sum())
    return best if best.cost < cost else Levels(best.response, unchanged, cost)


def _capacities(evidence: PathEvidence) -> list[float]:
    """A change blurs the curve of the whole trace, so more than its own slope is tried."""
    draws = 1 / fit(evidence).curves.gain[:, 0] if is_plain(evidence) else standing_line(evidence.passages).capacity_bps
    steepest = float(quantile(draws, 0.025))
    return [*(steepest * np.geomspace(1 / 2, 2, 7)), *(mode.rate_bps for mode in link_modes(evidence.passages)[:2])]


def _cheapest(response: Response) -> Levels:
    count, fastest = len(response.seen.row), response.seen.rate_bps.max()
    tried = np.linspace(0, min(response.capacity_bps, 1.2 * fastest), _LEVELS + 1)[1:]
    misfits, price = response.misfit(*response.at(tried[:, None])).T, _CHANGE_PRICE + np.log(count)
    cost, cheapest, has_changed = np.zeros(_LEVELS), np.empty(count, np.int64), np.empty((count, _LEVELS), np.bool_)
    for step, misfit in enumerate(misfits):
        cheapest[step] = cost.argmin()
        after_change = cost[cheapest[step]] + price
        has_changed[step], cost = cost > after_change, np.minimum(cost, after_change) + misfit
    path = [cost.argmin()]
    for step in range(count - 1, 0, -1):
        path.append(cheapest[step] if has_changed[step, path[-1]] else path[-1])
    return Levels(response, tried[path[::-1]], float(cost.min()))
