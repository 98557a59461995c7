"""The plots that hold a batch's answers against their truth."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import polars as pl

from bwtrace.output.method_errors import Comparison
from bwtrace.output.report.charts.colours import INK, METHOD_COLOURS
from bwtrace.output.report.figures.figure import (
    MOST_POINTS,
    Figure,
    about_bounds,
    address,
    answer_points,
    printable,
    sentences,
    wrapped,
)
from bwtrace.output.report.points import Points
from bwtrace.output.sweeps import EXPLANATION, Sweep
from bwtrace.tables.answer import OWN

_STEPS = 100  # of one method's distribution
_LEAST_ERROR, _MOST_ERROR = 0.001, 1.0


def truth_figure(rows: pl.DataFrame) -> Figure:
    known = rows.drop_nulls("truth_bps").head(MOST_POINTS)
    top = known.select(pl.max_horizontal("truth_bps", "value_bps").max()).item()
    points = answer_points(known, name=printable(known["source"]))
    caption = sentences(
        "value" in points and "Each trace's estimate and 95% interval.",
        about_bounds(points),
        "On the dashed line an answer equals the truth.",
    )
    data = {"truth": points, "diagonal": {"rate": [0, 1.1 * top]}}
    return Figure("against-truth", "Estimate against truth", "truth", data, caption)


def error_figure(comparison: Comparison, methods: Sequence[str]) -> Figure:
    others = {method: errors for method, errors in comparison.errors.items() if method != OWN}
    shown = {"methods": others, "own": {OWN: comparison.errors[OWN]}}
    data = {name: _distributions(errors, comparison.traces) for name, errors in shown.items()}
    caption = sentences(
        "The share of the traces on which a method's estimate is within an error; higher is better.",
        comparison.errors[OWN] and "The thick line is bwtrace's own answer.",
    )
    name, title = f"error-cdf-{comparison.metric}", "Cumulative distribution of the error (CDF)"
    return Figure(name, title, "errors", data, caption, _colours(methods))


def swept_figure(sweep: Sweep, methods: Sequence[str]) -> Figure:
    def points(shown: list[str]) -> Points:
        return {
            "method": [method for method in shown for _ in sweep.values],
            "value": [wrapped(value) for value in sweep.values] * len(shown),
            "place": list(range(len(sweep.values))) * len(shown),
            "error": [error and round(error, 6) for method in shown for error in sweep.errors[method]],
        }

    others = [method for method in sweep.errors if method != OWN]
    caption = sentences(
        EXPLANATION,
        any((error or 0) > 2 for errors in sweep.errors.values() for error in errors) and "The scale ends at 200%.",
        OWN in sweep.errors and "The thick line is bwtrace's own answer.",
        any(None in errors for errors in sweep.errors.values())
        and "A method has no point where it mostly gave no estimate.",
    )
    data = {"methods": points(others), "own": points([OWN] * (OWN in sweep.errors))}
    name = address("error", sweep.metric, sweep.key, sweep.experiment)
    return Figure(name, sweep.title, "swept", data, caption, _colours(methods))


def _colours(methods: Sequence[str]) -> dict[str, str]:
    """`methods` are all of the page's, so that each has one colour in every plot."""
    return {OWN: INK} | dict(zip(methods, cycle(METHOD_COLOURS)))


def _distributions(methods: dict[str, list[float]], traces: int) -> Points:
    points: Points = {"method": [], "error": [], "share": []}
    for method, errors in methods.items():
        if errors:
            sizes = np.sort(np.abs(errors))
            steps = np.unique(sizes[np.linspace(0, len(sizes) - 1, _STEPS).astype(int)].clip(_LEAST_ERROR, _MOST_ERROR))
            at = np.unique([_LEAST_ERROR, *steps, _MOST_ERROR])
            points["method"] += [method] * len(at)
            points["error"] += at.round(5).tolist()
            points["share"] += (np.searchsorted(sizes, at, "right") / traces).round(4).tolist()
    return points
