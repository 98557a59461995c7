"""How exact the times of arrival are, from the gaps that a link made.

A link sends packets of one size exactly the same time apart, so those gaps form a peak. Its width is the clock's.
"""

import numpy as np

from bwtrace.tables.arrays import Floats, Ints

SHARP = 0.008  # half the width of a peak that no clock blurred, as a share of its gap
RESOLVED = 2.2  # times the blur; a shorter gap cannot be told from its double

_MAX_GAPS = 20_000
_WIDTHS = np.geomspace(2 * SHARP, 1 / RESOLVED, 12)  # that are tried, as shares of the commonest gap
_RUN = 4  # gaps; under jitter their sum varies as much as one does, and under a back-off so many times as much
_FEWEST_NEIGHBOURS = 20


def arrival_tick_s(gap_ns: Ints) -> float:
    """The clock's resolution. A simulated link's gaps share a divisor too, but only a clock makes gaps of zero."""
    beat = max(int(np.gcd.reduce(gap_ns[:4096])), 1)
    decimal: int = max(10**k for k in range(10) if beat % 10**k == 0)
    return (decimal if gap_ns[:4096].all() else beat) / 1e9


def jitter_s(gap_s: Floats, tick_s: float) -> float:
    """Half the width of the strongest peak, or 0 if it is sharp. Gaps that no link made are NaN."""
    ordered = np.sort(gap_s[gap_s > 0][:_MAX_GAPS])
    if len(ordered) < _FEWEST_NEIGHBOURS:
        return 0.0
    centres = ordered[:: len(ordered) // 500 + 1]
    sharp = _standing_out(ordered, centres, np.maximum(SHARP * centres, 1.05 * tick_s))
    blurred = np.array([_standing_out(ordered, centres, width * centres) for width in _WIDTHS])
    best = blurred.max(axis=1)
    if best.max() <= 4 * max(sharp.max(), 1):
        return 0.0
    # Wider still, it may merge with its neighbours.
    narrowest = int(np.argmax((best >= best.max() / 6) & (np.append(best[1:], 0) < 1.1 * best)))
    centre = centres[blurred[narrowest].argmax()]
    width = float(_WIDTHS[narrowest] * centre)
    # A late stamp lengthens one gap and shortens the next, whereas a back-off or other traffic adds up.
    runs = np.lib.stride_tricks.sliding_window_view(gap_s[:_MAX_GAPS], _RUN)
    runs = runs[(np.abs(runs - centre) < 1.4 * width).all(axis=1)]
    return 0.0 if len(runs) >= _FEWEST_NEIGHBOURS and runs.sum(axis=1).var() > _RUN / 2 * runs.var() else width


def _standing_out(ordered: Floats, centres: Floats, width: Floats) -> Floats:
    """By how many the gaps this near each centre exceed what those around them make likely."""
    near, wider = (
        np.searchsorted(ordered, centres + k * width, "right") - np.searchsorted(ordered, centres - k * width)
        for k in (1, 2)
    )
    return np.asarray(near - 2 * (wider - near) - 3 * np.sqrt(wider - near + 1))
