"""How far trains' slopes scatter around the response curve, and how much that rounds its bends.

While a train overloads a link, its delay walks at random, so the variance of its slope falls with its duration. Each
train's own `error` tells how fast the walk is, but only roughly. So the trains' errors are smoothed over neighbouring
rates, and then checked against how far the slopes really lie from a fitted curve.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.estimators.own.curve.bends import Curves, Points
from bwtrace.estimators.own.curve.chain import PAST_BEND
from bwtrace.stages.backlogs import CLEAR
from bwtrace.stages.curves import rate_groups
from bwtrace.tables.arrays import Bools, Floats
from bwtrace.tables.order import median

CLOCK_SLOPE = 2e-4  # skew that the trace could not show
_CURVE_ERROR = 0.002  # of a slope: real links are not exactly fluid
_TINY = 1e-18  # of a variance, so that a perfectly even path divides nothing by zero
_LEAST_WIDTH_BPS = 1.0  # for the same reason

# A queue that walks at random and cannot go below empty bends its mean slope like a Gaussian this many
# times wider than the slopes' own scatter: 2·(1 − √f) / √(1 − f) for a chord that leaves out the share f of its start.
_ROUNDING_PER_SCATTER = 1.35
_LEAST_ROUNDING = 0.1  # share of the scatter that is never put down to a card
_LEAST_SPARE = 0.02  # share of the tight link; a flatter curve would make its bend endlessly wide
_WIDER_THAN_NEARBY = 3.0  # the most by which a bend's variance may exceed that of the trains around it

# A train's overload is its rate above the bend, in standard deviations of the spare rate that it met.
_LOADED, _QUIET = 1.0, -2.0
_NEVER_EMPTY, _HALF_EMPTY = 2.2, 2.15  # from this overload a queue wanders freely, and so far below it half as much
_FASTEST = 0.8  # of the top rate: the trains that stand in for loaded ones where there are none

_OUTLIER = 3.5  # standard deviations; a stall of a host puts a train further out
_MEAN_PER_MEDIAN = 2.2  # of a Gaussian's squares
_FITTED = 2.5  # numbers that the fit takes from the trains: a bend, its gain, and perhaps part of another
_PRIOR_TRAINS = 4  # the weight of the scatter within trains, against that between them
_CALMER = 3.0  # many trains must scatter this much less than expected before less is expected
_WILD = 5.0  # times the median: the most that one train's wander counts for
_SMOOTH_OVER, _FEWEST_NEIGHBOURS = 4, 6  # a rate's walk is the mean over this part of the trains on either side
_NEARBY_PART, _MANY_TRAINS = 40, 24  # likewise for the trains nearest in rate; few trains have no such neighbours
_NEARBY_MARGIN, _NEARBY_DOUBT = 1.5, 3.0  # on those trains' variance, and more the fewer they are

_MAX_POINTS = 96
_SAME_RATE, _SAME_WIDTH, _COARSER = 0.004, 0.3, 1.5  # relative; and the step by which both grow until points are few
_WIDTH_PER_RATE = 10  # how much more the widths in a point may differ than its rates
_WIDTH_CLASSES = 1000  # more than there can be
_LEAST_POOLED_VARIANCE = 1e-14  # so that one perfectly even train does not outweigh all others


class Slopes(NamedTuple):
    rate_bps: Floats
    slope: Floats
    error: Floats
    duration_s: Floats
    overflowed: Floats

    @classmethod
    def of(cls, trends: pl.DataFrame) -> "Slopes":
        names = ("rate_bps", "slope", "slope_error", "duration_s", "overflowed")
        return cls(*(trends[name].cast(pl.Float64).to_numpy(writable=True) for name in names))

    @property
    def own_variance(self) -> Floats:
        """By the wander within each train."""
        return self.error**2 + _TINY


class Noise(NamedTuple):
    variance: Floats
    width_bps: Floats


class _Scatter(NamedTuple):
    """Of the slopes of trains that overload the path."""

    variance: Floats  # that each train would have if its queue never emptied
    excess: float  # of the scatter between the trains over that within them
    freedom: float  # the degrees of freedom behind that figure


def first_guess(slopes: Slopes) -> Noise:
    rising = slopes.slope > CLEAR * slopes.error + CLOCK_SLOPE
    scatter = _diffusion(slopes, rising) / slopes.duration_s
    return Noise(np.maximum(scatter, slopes.error**2), np.sqrt(scatter) * median(slopes.rate_bps) + _LEAST_WIDTH_BPS)


def refined(slopes: Slopes, noise: Noise, curves: Curves, coalesced: bool) -> Noise:
    """The noise, given curves that fit well enough to tell which trains overloaded the path."""
    available_bps = float(median(curves.bend_bps[:, 0]))
    squares = (slopes.slope - curves.slopes(slopes.rate_bps, noise.width_bps)) ** 2
    overload = (slopes.rate_bps - available_bps) / (noise.width_bps / _ROUNDING_PER_SCATTER)
    wandering, quiet = _wandering_share(overload), overload < _QUIET
    scatter = _scatter(slopes, squares, wandering, overload > _LOADED)
    nearby = _nearby_variance(slopes, scatter)

    doubt = 1 + 2 / (scatter.freedom + _PRIOR_TRAINS)  # as in Student's distribution
    variance = np.minimum(wandering * scatter.variance, nearby) * doubt
    variance = np.maximum.reduce([variance, _least_variance(slopes, squares, quiet), squares / _OUTLIER**2])
    rounding = _without_card(slopes, scatter, quiet) if coalesced and quiet.any() else scatter.variance
    return Noise(variance, _width_bps(slopes, curves, available_bps, np.minimum(rounding, _WIDER_THAN_NEARBY * nearby)))


def _wandering_share(overload: Floats) -> Floats:
    """A queue that empties now and then wanders less. This is its share of a free walk's variance."""
    return np.asarray(1 / (1 + (np.maximum(_NEVER_EMPTY - overload, 0) / _HALF_EMPTY) ** 4))


def _scatter(slopes: Slopes, squares: Floats, wandering: Floats, loaded: Bools) -> _Scatter:
    """Fast fluctuations of the load average out over a train. Slow ones show only between trains."""
    duration = slopes.duration_s
    fast = _diffusion(slopes, loaded) / duration
    freedom = max(loaded.sum() - _FITTED, loaded.sum() / 2)
    excess = _excess((squares / np.maximum(wandering * fast, slopes.own_variance / 2))[loaded], freedom)
    slow = (excess - 1) * median(fast * duration) / median(duration[loaded]) if excess > 1 else 0.0
    return _Scatter(min(excess, 1.0) * fast + slow, excess, freedom)


def _nearby_variance(slopes: Slopes, scatter: _Scatter) -> Floats:
    """The most that the trains of nearly the same rate allow. The tight link may be calmer than the links that
    congest later, and its trains then wander less."""
    count, duration = len(slopes.rate_bps), slopes.duration_s
    reach = count // _NEARBY_PART + (count > _MANY_TRAINS)
    margin = _NEARBY_MARGIN * max(scatter.excess, 1.0) * (1 + _NEARBY_DOUBT / (2 * reach + 1))
    return np.asarray(margin * _around(slopes.rate_bps, slopes.own_variance * duration, reach) / duration)


def _least_variance(slopes: Slopes, squares: Floats, quiet: Bools) -> Floats:
    """Trains that load nothing only jitter, so their slopes are at least twice as sure as a walk's would be."""
    own = slopes.own_variance
    return own * min(_excess((squares / own)[quiet], quiet.sum()), 1 / 4)


def _without_card(slopes: Slopes, scatter: _Scatter, quiet: Bools) -> Floats:
    """A coalescing card shakes a train without bending the curve. Trains that load nothing show by how much."""
    squared_s = slopes.duration_s**2
    shake = min(scatter.excess, 1.0) * median((slopes.own_variance * squared_s)[quiet]) / squared_s
    return np.asarray(np.maximum(scatter.variance - shake, _LEAST_ROUNDING * scatter.variance))


def _width_bps(slopes: Slopes, curves: Curves, available_bps: float, variance: Floats) -> Floats:
    """The curve's gain turns the scatter of a slope into that of the spare rate which the train met."""
    past_bend = np.maximum(slopes.rate_bps, PAST_BEND * available_bps)
    gain = curves.slopes(past_bend, np.full(len(past_bend), _LEAST_WIDTH_BPS)) / (past_bend - available_bps)
    width = _ROUNDING_PER_SCATTER * np.sqrt(variance) / np.maximum(gain, _LEAST_SPARE / available_bps)
    width *= 1 - slopes.overflowed / 2  # a queue that filled was seldom empty, however short that made the trend
    return np.asarray(np.minimum(width, min(available_bps, slopes.rate_bps.max())) + _LEAST_WIDTH_BPS)


def _around(rate: Floats, values: Floats, reach: int) -> Floats:
    """The mean of each train's value and of those of its neighbours in rate, that many on each side."""
    order = np.argsort(rate, kind="stable")
    sums, at = np.append(0.0, np.cumsum(values[order])), np.empty(len(rate), np.int64)
    at[order] = np.arange(len(rate))
    low, high = np.maximum(at - reach, 0), np.minimum(at + reach + 1, len(rate))
    return np.asarray(np.maximum((sums[high] - sums[low]) / (high - low), _TINY))


def _excess(ratios: Floats, freedom: float) -> float:
    """By what factor squared residuals exceed their expected size. It is near 1 when there are few."""
    if not len(ratios):
        return 1.0
    usual = max(_MEAN_PER_MEDIAN * float(median(ratios)), ratios.mean() / 4)  # the median alone may be 0
    total = np.minimum(ratios, _OUTLIER**2 * usual).sum()
    expected = min(1.0, _CALMER * total / freedom) if freedom >= 2 * _PRIOR_TRAINS else 1.0
    return float((total + _PRIOR_TRAINS * expected) / (freedom + _PRIOR_TRAINS))


def _diffusion(slopes: Slopes, loaded: Bools) -> Floats:
    """Variance that delay gains per second at each train's rate, from the wander within overloading trains.

    It grows with the rate, as more links congest.
    """
    chosen = loaded if loaded.any() else slopes.rate_bps >= _FASTEST * slopes.rate_bps.max()
    rate, each = slopes.rate_bps[chosen], (slopes.error**2 * slopes.duration_s)[chosen]
    reach = max(len(rate) // _SMOOTH_OVER, _FEWEST_NEIGHBOURS)
    smooth = _around(rate, np.minimum(each, _WILD * median(each)), reach)
    return np.asarray(np.interp(slopes.rate_bps, np.sort(rate), smooth[np.argsort(rate, kind="stable")]))


def pooled(slopes: Slopes, noise: Noise) -> Points:
    """Trains of like rate and duration as one point each, slowest first."""
    within = _SAME_RATE
    while True:
        widths = np.round(np.log(noise.width_bps) / max(_SAME_WIDTH, _WIDTH_PER_RATE * within)).astype(np.int64)
        _, group = np.unique(rate_groups(slopes.rate_bps, 1 + within) * _WIDTH_CLASSES + widths, return_inverse=True)
        if group.max() < _MAX_POINTS:
            break
        within *= _COARSER
    weights = 1 / (noise.variance + _LEAST_POOLED_VARIANCE)
    total = np.bincount(group, weights)
    rate, slope, width = (np.bincount(group, weights * x) / total for x in (*slopes[:2], noise.width_bps))
    weight = 1 / (1 / total + CLOCK_SLOPE**2 + (_CURVE_ERROR * slope) ** 2)
    order = np.argsort(rate)
    return Points(rate[order], slope[order], weight[order], width[order])
