"""Removes the offset and skew between the two hosts' clocks.

Queues only add delay, so the least delays lie on a line whose slope is the skew (Moon, Skelly and Towsley,
Estimation and Removal of Clock Skew from Network Delay Measurements, 1999).
"""

from itertools import pairwise

import numpy as np

from bwtrace.tables.arrays import Floats

MAX_SKEW = 1e-3  # twice what NTP will steer; a steeper line is a queue
_MAX_DOUBT = 20e-6


def lowest_points(time: Floats, delay: Floats, bins: Floats) -> tuple[Floats, Floats]:
    """The least delayed point of each bin that has any."""
    edges = np.unique(np.append(np.searchsorted(time, bins), len(time)))
    lowest = [start + int(delay[start:stop].argmin()) for start, stop in pairwise(edges)]
    return time[lowest], delay[lowest]


def skew_of(time: Floats, delay: Floats, most: float = MAX_SKEW) -> float | None:
    if len(time) < 4:
        return None
    # The line under all points that is closest to them is the edge of their hull below their mean time.
    left, right = time <= time.mean(), time > time.mean()
    slopes = (delay[right] - delay[left, None]) / (time[right] - time[left, None])
    heights = delay[left, None] + slopes * (time.mean() - time[left, None])
    skew = float(slopes.flat[heights.argmin()])

    # It is believed only if several points near each end lie on it.
    above, span = delay - skew * time - (delay - skew * time).min(), time[-1] - time[0]
    ends = [np.sort(above[end])[:3] for end in (time < time[0] + 0.4 * span, time > time[-1] - 0.4 * span)]
    if min(map(len, ends)) < 2 or abs(skew) > most:
        return None
    doubt = max(end[-1] for end in ends) / span
    return skew if doubt <= max(_MAX_DOUBT, abs(skew) / 3) else None
