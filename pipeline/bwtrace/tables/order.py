"""Medians and quantiles, with the values that numpy gives.

numpy's own select several ranks at once, which it cannot do with vector instructions. They take three to ten times as
long, and an analysis asks for hundreds.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bwtrace.tables.arrays import Floats

Values = NDArray[Any] | Sequence[float]


def median(values: Values) -> float:
    """NaN if there are none, or if any is NaN."""
    values = np.ravel(values)
    if not len(values):
        return np.float64(np.nan)
    low, high = _neighbours(values, (len(values) - 1) // 2)
    return np.float64(low) if len(values) % 2 else (np.float64(low) + np.float64(high)) / 2


def quantile(values: Values, share: float) -> float:
    """Between two values it is interpolated."""
    values = np.ravel(values)
    rank, part = divmod((len(values) - 1) * share, 1)
    low, high = _neighbours(values, int(rank))
    return np.float64(_between(low, high, part))


def quantiles(values: Values, *shares: float) -> Floats:
    return np.array([quantile(values, share) for share in shares])


def row_quantile(rows: Floats, share: float) -> Floats:
    return row_quantiles(rows, share)[0]


def row_quantiles(rows: Floats, *shares: float) -> list[Floats]:
    """Of each row, which should be short."""
    ordered = np.sort(rows)

    def at(share: float) -> Floats:
        rank, part = divmod((rows.shape[-1] - 1) * share, 1)
        found = _between(ordered[..., int(rank)], ordered[..., int(rank) + (part > 0)], part)
        return np.where(np.isnan(ordered[..., -1]), np.nan, found)

    return list(map(at, shares))


def _between(low: Any, high: Any, part: float) -> Any:
    return low + (high - low) * part if part < 0.5 else high - (high - low) * (1 - part)


def _neighbours(values: NDArray[Any], rank: int) -> tuple[Any, Any]:
    """The value of this rank and the next, if there is one. NaN is ranked last, and spreads to both."""
    rest = np.partition(values, rank)[rank:]
    following = rest[len(rest) > 1 :].min()
    return rest[0] if following == following else following, following
