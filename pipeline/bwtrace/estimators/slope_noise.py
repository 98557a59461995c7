"""How far trains' slopes scatter around the response curve, and how much that rounds its bends."""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.estimators.bends import Curves, Points
from bwtrace.stages.curves import rate_groups
from bwtrace.tables.arrays import Bools, Floats

# A queue that walks at random and cannot go below empty bends its mean slope like a Gaussian this many
# times wider than the slopes' own scatter (found by simulating that walk).
_ROUNDING_PER_SCATTER = 1.25
_CLOCK_SLOPE = 2e-4  # skew that the trace could not show
_CURVE_ERROR = 0.002  # of a slope: real links are not exactly fluid
_OUTLIER = 3.5
_CALM = 1.5
_PRIOR_TRAINS = 4  # the weight of the scatter within trains, against that between them
_MAX_POINTS = 96


class Slopes(NamedTuple):
    rate_bps: Floats
    slope: Floats
    error: Floats
    duration_s: Floats

    @classmethod
    def of(cls, trends: pl.DataFrame) -> "Slopes":
        names = ("rate_bps", "slope", "slope_error", "duration_s")
        return cls(*(trends[name].to_numpy(writable=True) for name in names))


class Noise(NamedTuple):
    variance: Floats
    width_bps: Floats


def first_guess(slopes: Slopes) -> Noise:
    rising = slopes.slope > 3 * slopes.error + _CLOCK_SLOPE
    scatter = _diffusion(slopes, rising, np.ones(len(rising))) / slopes.duration_s
    return Noise(np.maximum(scatter, slopes.error**2), np.sqrt(scatter) * np.median(slopes.rate_bps) + 1.0)


def refined(slopes: Slopes, noise: Noise, curves: Curves) -> Noise:
    """The noise, given curves that fit well enough to tell which trains overloaded the path."""
    rate, duration = slopes.rate_bps, slopes.duration_s
    available, gain = np.median(curves.bend_bps[:, 0]), np.median(curves.gain[:, 0])
    fitted = curves.slopes(rate, noise.width_bps)
    # Every further congested link adds its own noise.
    links = np.maximum((curves.slopes(1.02 * rate, noise.width_bps) - fitted) / (0.02 * rate * gain), 1.0)
    overload = (rate - available) / (noise.width_bps / _ROUNDING_PER_SCATTER)
    share = links / (1 + (np.maximum(2.2 - overload, 0) / 2.15) ** 4)  # a queue that empties wanders less
    loaded = overload > 1

    # Fast fluctuations of the load average out over a train; slow ones show only between trains.
    fast = _diffusion(slopes, loaded, links) / duration
    squares = (slopes.slope - fitted) ** 2
    freedom = max(loaded.sum() - 2 * float(np.mean(np.sum(curves.gain > 0, axis=1))), 0.0)
    factor = _excess(squares[loaded] / (share * fast)[loaded], freedom)
    slow = (factor - 1) / np.mean(1 / fast[loaded]) if factor > 1 else 0.0
    scatter = min(factor, 1.0) * fast + slow

    # Timing noise shakes a train without bending the curve. Trains that load nothing show how much there is.
    quiet = overload < -2
    own = slopes.error**2 + 1e-18
    shake = np.median((own * duration**2)[quiet]) / duration**2 if quiet.any() else 0.0
    rounding = np.maximum(scatter - min(factor, 1.0) * shake, 0.1 * scatter)
    own *= min(_excess((squares / own)[quiet], quiet.sum()), 1 / 4)

    # The tight link may be calmer than the links that congest later. Its trains then wander less.
    nearby = _CALM * max(factor, 1.0) * _neighbours(rate, slopes.error**2 * duration) / duration
    rounding = np.minimum(rounding, 3 * nearby)
    variance = np.maximum(np.minimum(share * scatter, nearby) * (1 + 2 / (freedom + _PRIOR_TRAINS)), own)
    width = np.minimum(_ROUNDING_PER_SCATTER * np.sqrt(rounding) / gain, min(available, rate.max()))
    return Noise(np.maximum(variance, squares / _OUTLIER**2), width + 1.0)


def _neighbours(rate: Floats, values: Floats) -> Floats:
    """The mean of the values of each train and of the few nearest to it in rate."""
    order, reach = np.argsort(rate, kind="stable"), len(rate) // 40 + (len(rate) > 24)
    sums, at = np.append(0.0, np.cumsum(values[order])), np.empty(len(rate), np.int64)
    at[order] = np.arange(len(rate))
    low, high = np.maximum(at - reach, 0), np.minimum(at + reach + 1, len(rate))
    return np.asarray((sums[high] - sums[low]) / (high - low) * (1 + 3 / (high - low)) + 1e-18)


def _excess(ratios: Floats, freedom: float) -> float:
    """By what factor squared residuals exceed their expected size; near 1 when there are few."""
    if not len(ratios):
        return 1.0
    total = np.minimum(ratios, _OUTLIER**2 * max(2.2 * float(np.median(ratios)), ratios.mean() / 4)).sum()
    expected = min(1.0, 3 * total / freedom) if freedom >= 2 * _PRIOR_TRAINS else 1.0
    return float((total + _PRIOR_TRAINS * expected) / (freedom + _PRIOR_TRAINS))


def _diffusion(slopes: Slopes, loaded: Bools, links: Floats) -> float:
    """Variance that the tight link's delay gains per second, from the wander within overloading trains."""
    chosen = loaded if loaded.any() else slopes.rate_bps >= 0.8 * slopes.rate_bps.max()
    each = (slopes.error**2 * slopes.duration_s / links)[chosen]
    return max(float(np.minimum(each, 5 * np.median(each)).mean()), 1e-18)


def pooled(slopes: Slopes, noise: Noise) -> Points:
    """Trains of like rate and duration as one point each, slowest first."""
    within = 1.004
    while True:
        lengths = np.round(np.log(noise.width_bps) / max(0.3, 10 * (within - 1))).astype(np.int64)
        _, group = np.unique(rate_groups(slopes.rate_bps, within) * 1000 + lengths, return_inverse=True)
        if group.max() < _MAX_POINTS:
            break
        within = 1 + 1.5 * (within - 1)
    weights = 1 / (noise.variance + 1e-14)
    total = np.bincount(group, weights)
    rate, slope, width = (np.bincount(group, weights * x) / total for x in (*slopes[:2], noise.width_bps))
    weight = 1 / (1 / total + _CLOCK_SLOPE**2 + (_CURVE_ERROR * slope) ** 2)
    order = np.argsort(rate)
    return Points(rate[order], slope[order], weight[order], width[order])
