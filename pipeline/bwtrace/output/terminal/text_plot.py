"""A small response curve in characters."""

import numpy as np
import polars as pl

from bwtrace.tables.units import format_rate

_COLUMNS, _ROWS = 56, 8


def response_curve(curve: pl.DataFrame, available_bps: float | None) -> list[str]:
    """No lines if there are too few rates to draw."""
    if available_bps:  # a sender's catch-up bursts would squeeze the bend into the corner
        curve = curve.filter(pl.col("rate_in_bps") < 8 * available_bps)
    if curve.height < 3:
        return []
    rate, ratio, count = (curve[name].to_numpy() for name in ("rate_in_bps", "ratio", "count"))
    column = np.round(rate / rate.max() * (_COLUMNS - 1)).astype(int)
    used = np.unique(column)
    mean = np.bincount(column, ratio * count)[used] / np.bincount(column, count)[used]
    top = max(mean.max(), 1.1)
    grid = np.full((_ROWS, _COLUMNS), " ")
    grid[np.clip(np.round((top - mean) / (top - 1) * (_ROWS - 1)), 0, _ROWS - 1).astype(int), used] = "•"
    axis = np.full(_COLUMNS, "─")
    title = "Response curve: rate in / rate out against rate in"
    if available_bps and available_bps <= rate.max():
        axis[round(available_bps / rate.max() * (_COLUMNS - 1))] = "▲"
        title += " (▲ available)"
    labels = [f"{top:6.2f} ┤", *["       │"] * (_ROWS - 2), "  1.00 ┤"]
    rows = [(label + "".join(row)).rstrip() for label, row in zip(labels, grid, strict=True)]
    return [title, *rows, "       └" + "".join(axis), "        0" + format_rate(rate.max()).rjust(_COLUMNS - 1)]
