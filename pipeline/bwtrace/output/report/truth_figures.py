"""The plots that hold a batch's answers against their truth."""

import numpy as np
import polars as pl

from bwtrace.output.method_errors import OWN, Comparison
from bwtrace.output.report.digest import Points
from bwtrace.output.report.figure import MOST_POINTS, Figure, about_bounds, answer_points, printable, sentences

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
    return Figure("Estimate against truth", "truth", {"truth": points, "diagonal": {"rate": [0, 1.1 * top]}}, caption)


def error_figure(comparison: Comparison) -> Figure:
    others = {method: errors for method, errors in comparison.errors.items() if method != OWN}
    data = {"methods": _distributions(others), "own": _distributions({OWN: comparison.errors[OWN]})}
    caption = sentences(
        "The share of each method's estimates that are within an error; higher is better.",
        comparison.errors[OWN] and "The thick line is bwtrace's own answer.",
    )
    return Figure("Cumulative distribution of the error (CDF)", "errors", data, caption)


def _distributions(methods: dict[str, list[float]]) -> Points:
    points: Points = {"method": [], "error": [], "share": []}
    for method, errors in methods.items():
        if errors:
            sizes = np.sort(np.abs(errors))
            steps = np.unique(sizes[np.linspace(0, len(sizes) - 1, _STEPS).astype(int)].clip(_LEAST_ERROR, _MOST_ERROR))
            at = np.unique([_LEAST_ERROR, *steps, _MOST_ERROR])
            points["method"] += [method] * len(at)
            points["error"] += at.round(5).tolist()
            points["share"] += (np.searchsorted(sizes, at, "right") / len(sizes)).round(4).tolist()
    return points
