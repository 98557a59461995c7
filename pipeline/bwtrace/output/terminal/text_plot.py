"""One small plot of a path in characters: its response curve, or else its throughput over time."""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.output.curve import around_bend
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.result import PathResult, Result, is_transfer
from bwtrace.tables.spool.long_tables import sampled
from bwtrace.tables.units import format_rate, format_time

FRAME_LINES = 2  # the title and the axis
_COLUMNS = 48
_FEWEST_POINTS = 3
_LEAST_TOP = 1.1  # so that the noise of a flat curve does not fill the plot
_PACKETS_A_POINT = 10


class Plot(NamedTuple):
    title: str
    x: Floats  # from 0 to 1
    y: Floats  # likewise
    x_end: str
    y_ends: tuple[str, str]  # the top's label and the bottom's
    mark: float | None = None  # on the x axis

    def lines(self, rows: int) -> list[str]:
        grid, axis = np.full((rows, _COLUMNS), " "), np.full(_COLUMNS, "─")
        grid[np.clip(np.round((1 - self.y) * (rows - 1)), 0, rows - 1).astype(int), _column(self.x)] = "•"
        if self.mark is not None:
            axis[round(self.mark * (_COLUMNS - 1))] = "▲"
        margin = max(map(len, self.y_ends)) + 2
        top, bottom = (f"{label:>{margin}} ┤" for label in self.y_ends)
        labels = [top, *[f"{'':{margin}} │"] * (rows - 2), bottom]
        drawn = [(label + "".join(row)).rstrip() for label, row in zip(labels, grid, strict=True)]
        return [self.title, *drawn, f"{'':{margin}} └{''.join(axis)} 0 to {self.x_end}"]


def plot_of(result: Result, index: int) -> Plot | None:
    """TCP's rate follows the path, so it has no response curve."""
    path = result.paths[index]
    curve = None if is_transfer(path) else _response_curve(result.tables["curves"].filter(path=index), path)
    return curve or _throughput(sampled(result.tables, "timeline").filter(path=index), path)


def _column(x: Floats) -> Ints:
    return np.asarray(np.round(x * (_COLUMNS - 1)).astype(int))


def _response_curve(curve: pl.DataFrame, path: PathResult) -> Plot | None:
    curve, available_bps = around_bend(curve, path.available), path.available.value_bps
    if curve.height < _FEWEST_POINTS:
        return None
    rate, ratio, count = (curve[name].to_numpy() for name in ("rate_in_bps", "ratio", "count"))
    column = _column(rate / rate.max())
    used = np.unique(column)
    mean = np.bincount(column, ratio * count)[used] / np.bincount(column, count)[used]
    top = max(mean.max(), _LEAST_TOP)
    mark = available_bps / rate.max() if available_bps and available_bps <= rate.max() else None
    title = "Rate sent / rate received, by the rate sent" + " (▲ marks the available bandwidth)" * (mark is not None)
    return Plot(
        title, used / (_COLUMNS - 1), (mean - 1) / (top - 1), format_rate(rate.max()), (f"{top:.2f}", "1.00"), mark
    )


def _throughput(timeline: pl.DataFrame, path: PathResult) -> Plot | None:
    """The first and last stretches are only partly within the trace, and are left out."""
    side = "received" if timeline["received_bps"].count() else "sent"
    rate = timeline[f"{side}_bps"].fill_null(0).to_numpy()[1:-1]
    points = min(len(rate), _COLUMNS, path.packets // _PACKETS_A_POINT)
    if points < _FEWEST_POINTS or not rate.any():
        return None
    edges = np.linspace(0, len(rate), points + 1).astype(int)
    mean = np.add.reduceat(rate, edges[:-1]) / np.diff(edges)
    duration = format_time(timeline["duration_s"][0] * len(rate))
    return Plot(
        f"Rate {side}, over time",
        np.linspace(0, 1, points),
        mean / mean.max(),
        duration,
        (format_rate(mean.max()), "0"),
    )
