"""A plot with its data and caption, and the words for the marks that it has."""

import textwrap
from typing import Any, NamedTuple

import polars as pl

from bwtrace.output import wording
from bwtrace.output.answers import plotted_rates
from bwtrace.output.overview import answer_of
from bwtrace.output.report.digest import Points

Row = dict[str, Any]

MOST_POINTS = 2000
_NAME_WIDTH = 30


class Figure(NamedTuple):
    title: str
    chart: str
    data: dict[str, Points]
    caption: str
    name: str | None = None  # by which `Result.chart` gives it


def answer_points(answers: pl.DataFrame, **labels: list[Any]) -> Points:
    rows = list(answers.iter_rows(named=True))
    rates = [plotted_rates(row) for row in rows]
    names = ("value", "low", "high", "at_least", "at_most", "truth")
    columns = {name: [round(rate[name]) if name in rate else None for rate in rates] for name in names}
    present = {name: column for name, column in columns.items() if any(rate is not None for rate in column)}
    return present | labels | {"answer": [wording.value(answer_of(row)) for row in rows]}


def printable(names: pl.Series) -> list[str]:
    return [wording.printable(name) for name in names]


def wrapped(name: str) -> str:
    return textwrap.fill(wording.printable(name), _NAME_WIDTH, break_long_words=False, break_on_hyphens=False)


def sentences(*candidates: object) -> str:
    """Those that are text; a sentence about a mark that is absent is left out with `and`."""
    return " ".join(sentence for sentence in candidates if sentence and isinstance(sentence, str))


def about_bounds(points: Points) -> str:
    bounded = any(name in points for name in ("at_least", "at_most"))
    return "Arrowheads are bounds, not estimates." * bounded
