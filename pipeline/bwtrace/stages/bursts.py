"""Recognises a sender with a coarse timer. It sends each tick's share at once, so every rate is the same flood."""

from typing import NamedTuple

import numpy as np

from bwtrace.stages.passages import Passages
from bwtrace.tables.order import median, quantile, quantiles

_PAUSE_S, _PAUSE_GAPS = 2e-3, 10
_FEWEST_BURSTS, _FEWEST_IN_A_BURST = 8, 3
_REGULAR, _MOST = 0.15, 0.7  # most periods lie this near the usual one
_EVEN = 3  # the upper quartile of the gaps in bursts over the lower; a chirp's differ more
_ONE_RATE = 1.5  # the same for the bursts' rates; a sweep's differ more
_SQUEEZED = 1.5  # gap out over gap in


class Bursts(NamedTuple):
    period_s: float
    rate_bps: float


def bursts(seen: Passages) -> Bursts | None:
    """Only if they are too fast for the path."""
    tick_s = seen.precision.tick_s
    if seen.adaptive or tick_s >= _PAUSE_S or len(seen) < _FEWEST_BURSTS * _FEWEST_IN_A_BURST:
        return None
    gap_in, next_to = np.diff(seen.send_s), np.diff(seen.row) == 1
    pause = gap_in > max(_PAUSE_S, _PAUSE_GAPS * median(gap_in))
    periods, inside = np.diff(seen.send_s[1:][pause]), next_to & ~pause
    if len(periods) < _FEWEST_BURSTS or inside.sum() < _FEWEST_IN_A_BURST * len(periods):
        return None
    period_s, (low, usual, high) = median(periods), quantiles(gap_in[inside], 0.25, 0.5, 0.75)
    burst = np.cumsum(pause)[inside]
    pace = (np.bincount(burst, gap_in[inside]) / np.bincount(burst).clip(1))[np.unique(burst)]
    regular = np.mean(np.abs(periods / period_s - 1) < _REGULAR) >= _MOST and high <= _EVEN * low + tick_s
    regular &= quantile(pace, 0.8) <= _ONE_RATE * quantile(pace, 0.2)
    if not regular or median(seen.gap_out_s[inside]) < _SQUEEZED * usual:
        return None
    return Bursts(float(period_s), float(np.diff(seen.bits)[inside].sum() / max(gap_in[inside].sum(), 1e-9)))
