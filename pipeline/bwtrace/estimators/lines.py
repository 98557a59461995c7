"""Least-squares lines, many at once."""

import numpy as np

from bwtrace.tables.arrays import Floats


def line(x: Floats, y: Floats, least_spread: float = 0.0) -> tuple[Floats, Floats]:
    """Intercept and slope along the last axis; NaN unless `x` spreads by more than that share of its first value."""
    middle = x.mean(-1, keepdims=True)
    spread = np.where(np.ptp(x, -1) > least_spread * x[..., 0], x.var(-1), np.nan)
    slope = np.mean((x - middle) * y, -1) / spread
    return y.mean(-1) - slope * middle[..., 0], slope
