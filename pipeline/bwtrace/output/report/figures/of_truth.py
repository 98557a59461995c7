"""The plots that hold a batch's answers against their truth."""

from collections.abc import Iterator, Sequence
from itertools import cycle

import numpy as np
import polars as pl

from bwtrace.output import wording
from bwtrace.output.comparing.costs import errors_by_cost
from bwtrace.output.comparing.judged import is_of_probes, settings_of, with_methods
from bwtrace.output.comparing.method_errors import Ranking
from bwtrace.output.comparing.sweeps import EXPLANATION, Sweep, labels
from bwtrace.output.comparing.tracking import named_apart, windows_of
from bwtrace.output.report.charts.colours import GREY, INK, METHOD_COLOURS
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
from bwtrace.output.report.points import Points, points_of
from bwtrace.tables.answer import OWN

_STEPS = 100  # of one method's distribution
_MOST_WINDOWS, _TRUTH = 300, "the truth"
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


def error_figure(comparison: Ranking, methods: Sequence[str]) -> Figure:
    others = {method: errors for method, errors in comparison.errors.items() if method != OWN}
    shown = {"methods": others, "own": {OWN: comparison.errors[OWN]}}
    data = {name: _distributions(errors, comparison.chances) for name, errors in shown.items()}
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


def cost_figure(answers: pl.DataFrame, metric: str, methods: Sequence[str]) -> Figure | None:
    found = errors_by_cost(answers, metric)
    if found.is_empty():
        return None
    shown = found.select("method", "cost_bytes", "cost_s", error="size", probes=pl.Series(printable(found["probes"])))
    is_own = pl.col("method") == OWN
    data = {"methods": points_of(shown.filter(~is_own)), "own": points_of(shown.filter(is_own))}
    caption = sentences(
        "Each point is a method on one kind of probes, at the medians over the runs; lower left is better.",
        data["own"] and "The diamonds are bwtrace's own answer.",
    )
    title = f"{wording.METRICS[metric]}: error against the bytes sent"
    return Figure(f"cost-{metric}", title, "cost", data, caption, _colours(methods))


def tracking_figures(answers: pl.DataFrame) -> Iterator[Figure]:
    """Runs that differ only in their probes meet the same load, and share a plot."""
    rows = named_apart(windows_of(answers.drop_nulls("settings")))
    scenes = {text: _scene(text) for text in rows["settings"].unique()}
    rows = rows.with_columns(scene=pl.col("settings").replace_strict(scenes, return_dtype=pl.String))
    colours = _colours(sorted(set(rows["name"]) - {OWN})) | {_TRUTH: GREY}
    for (experiment, scene), own in rows.group_by("experiment", "scene", maintain_order=True):
        own = own.with_columns(at_s=pl.col("at_s") - pl.min("start_s"))
        truth = own.group_by("at_s").agg(rate=pl.median("truth_bps"), method=pl.lit(_TRUTH)).sort("at_s")
        answered = own.filter(pl.count("value_bps").over("name") > 0).sort("name", "at_s")
        thinned = answered.filter(pl.int_range(pl.len()).over("name") % (1 + truth.height // _MOST_WINDOWS) == 0)
        data = {
            "truth": points_of(truth.gather_every(1 + truth.height // _MOST_WINDOWS)),
            "methods": points_of(thinned.select("at_s", rate="value_bps", method="name")),
        }
        title = f"Available bandwidth by window ({', '.join(filter(None, [experiment, scene]))})"
        caption = "The broad line is the truth. A method's line has a gap where it gave no estimate."
        yield Figure(address("tracking", experiment, scene), title, "tracking", data, caption, colours)


def _scene(settings: str) -> str:
    swept = settings_of(settings).items()
    return ", ".join(f"{key}={labels(key, [value])[0]}" for key, value in swept if not is_of_probes(key))


def methods_in(answers: pl.DataFrame) -> list[str]:
    return sorted(set(with_methods(answers).drop_nulls("error").filter("judged")["method"]) - {OWN})


def _colours(methods: Sequence[str]) -> dict[str, str]:
    """`methods` are all of the page's, so that each has one colour in every plot."""
    return {OWN: INK} | dict(zip(methods, cycle(METHOD_COLOURS)))


def _distributions(methods: dict[str, list[float]], traces: dict[str, int]) -> Points:
    points: Points = {"method": [], "error": [], "share": []}
    for method, errors in methods.items():
        if errors:
            sizes = np.sort(np.abs(errors))
            steps = np.unique(sizes[np.linspace(0, len(sizes) - 1, _STEPS).astype(int)].clip(_LEAST_ERROR, _MOST_ERROR))
            at = np.unique([_LEAST_ERROR, *steps, _MOST_ERROR])
            points["method"] += [method] * len(at)
            points["error"] += at.round(5).tolist()
            points["share"] += (np.searchsorted(sizes, at, "right") / traces[method]).round(4).tolist()
    return points
