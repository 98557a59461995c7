"""Table II: what TOPP makes of the curve in figure 8."""

import numpy as np

from benchmarks.papers import scores
from benchmarks.papers.response_curves import one_link
from benchmarks.papers.results import Effort, Measured, Table
from bwtrace.estimators.lines import line

_TRUE_BPS = {"available": one_link.AVAILABLE_BPS, "tight_capacity": one_link.CAPACITY_BPS}
_PRINTED_BPS = {"available": 3.64e6, "tight_capacity": 35.97e6}
_ALIKE = 0.25
# The lower half of the deviation, all of it, and the part beyond it, where the paper expects a line to be right.
_SEGMENTS_BPS = ((4e6, 7e6), (4e6, 10e6), (10e6, 14e6))


def fitted(effort: Effort, low_bps: float, high_bps: float) -> dict[str, float]:
    rates, real, _ = one_link.curves(effort)
    inside = (low_bps <= rates) & (rates <= high_bps)
    alpha, beta = line(rates[inside], real[inside])
    return {"available": float((1 - alpha) / beta), "tight_capacity": float(1 / beta)}


def _cells(rates: dict[str, float]) -> list[str]:
    capacity, available = rates["tight_capacity"], rates["available"]
    return [f"{rate / 1e6:.2f}" for rate in (capacity, capacity - available, available)]


def answers(effort: Effort) -> Measured:
    by_size = {size: [each.errors for each in runs] for size, runs in one_link.runs(effort).items()}
    found = {
        metric: true * (1 + float(np.mean([run.get(("topp", metric), np.nan) for run in by_size[one_link.CROSS_SIZE]])))
        for metric, true in _TRUE_BPS.items()
    }
    rates = {"True": _TRUE_BPS, "Paper": _PRINTED_BPS, "`topp`": found} | {
        f"A line from {low / 1e6:g} to {high / 1e6:g} Mb/s": fitted(effort, low, high) for low, high in _SEGMENTS_BPS
    }
    errors = [
        [
            f"{size} bytes",
            title,
            *scores.cells(runs, "topp", metric, 100 * abs(_PRINTED_BPS[metric] / _TRUE_BPS[metric] - 1)),
        ]
        for size, runs in by_size.items()
        for metric, title in scores.METRICS.items()
    ]
    shows = (
        Table(
            "TOPP's answers, in Mb/s",
            ["", "Capacity", "Cross traffic", "Available"],
            [[name, *_cells(each)] for name, each in rates.items()],
        ),
        Table("TOPP's errors", ["Cross packets", "", *scores.COLUMNS], errors),
    )
    return Measured(shows, all(abs(found[metric] / printed - 1) < _ALIKE for metric, printed in _PRINTED_BPS.items()))
