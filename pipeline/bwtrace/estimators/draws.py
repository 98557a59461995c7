"""Turns draws of a rate into an answer."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bwtrace.tables.answer import Estimate, Metric, bounds, estimate
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.order import median, quantiles
from bwtrace.tables.reason import Reason

_WIDEST_ESTIMATE = 3.0  # high / low; a wider interval is only bounds
_BULK, _SHARP = 0.9, 1.1  # unless this share of a capacity's draws lies within this factor
_RESAMPLES = 200


def from_draws(metric: Metric, draws: Floats, why_wide: Reason, **more: Any) -> Estimate:
    """A range that holds 95% of the draws, and as the value the centre of their densest half.

    For a spare rate it is the narrowest such range. A capacity's draws have a long tail upward, where a faster
    link may hide behind a later bend; the narrowest range would put every miss there, so its tails are equal.
    """
    ordered = np.sort(np.maximum(draws, 1e-9))
    low, high = quantiles(ordered, 0.025, 0.975)
    likely = _densest(ordered, 0.95) if metric == "available" else np.array([low, high])
    bulk = _densest(ordered, _BULK)
    if likely[-1] < _WIDEST_ESTIMATE * likely[0] or (metric != "available" and bulk[-1] < _SHARP * bulk[0]):
        return estimate(metric, float(median(_densest(ordered, 0.5))), likely[0], likely[-1], **more)
    return bounds(metric, low, high, why_wide, **more)


def weighted_choice(weight: Floats, uniform: Floats) -> Ints:
    """A position for each uniform number, with chances in proportion to the weights."""
    running = np.cumsum(weight)
    return np.asarray(np.searchsorted(running, uniform * running[-1], side="right"))


def _densest(ordered: Floats, share: float) -> Floats:
    inside = int(share * len(ordered))
    start = int((ordered[inside:] - ordered[: len(ordered) - inside]).argmin())
    return ordered[start : start + inside + 1]


def resampled(metric: Metric, statistic: Callable[[Ints], Any], count: int, **more: Any) -> Estimate:
    """A paper's formula on all `count` samples, with the bootstrap's range. That is its noise, not its bias.

    `statistic` takes the rows of one resample along the last axis.
    """
    rng, size = np.random.default_rng(0), min(count, 2000)
    with np.errstate(all="ignore"):
        value = float(statistic(np.arange(count)))
        draws = statistic(rng.integers(count, size=(_RESAMPLES, size)))
    draws = draws[np.isfinite(draws)]
    low, high = (
        value + (quantiles(draws, 0.025, 0.975) - value) * np.sqrt(size / count) if len(draws) else (value, value)
    )
    return estimate(metric, value, low, high, **more)
