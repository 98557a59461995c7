"""A plot with its data and caption, and the words for the marks that it has."""

import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import quote

import polars as pl

from bwtrace.output import wording
from bwtrace.output.answers import plotted_rates
from bwtrace.output.overview import answer_of
from bwtrace.output.report.points import Points
from bwtrace.tables.answer import Answer

Row = dict[str, Any]

MOST_POINTS = 2000
RATES = ("value", "low", "high", "at_least", "at_most", "truth")  # the columns of an answer's points
_NAME_WIDTH = 24


class Zoom(NamedTuple):
    """What the page needs to zoom a plot against time."""

    extent: tuple[float, float]
    shortest: float  # span that can be shown
    finer: list[tuple[float, dict[str, Points]]]  # a span, and the data that takes over within it


class Figure(NamedTuple):
    name: str  # its id on the page, and the name by which `Result.chart` gives it
    title: str
    chart: str
    data: dict[str, Points]
    caption: str
    colours: Mapping[str, str] = {}  # of the names in the data, in the legend's order
    zoom: Zoom | None = None


def address(*parts: str | None) -> str:
    """An id that can follow the `#` of a link, whatever the names in it."""
    return ":".join(quote(part) for part in parts if part)


def answer_points(answers: pl.DataFrame, **labels: list[Any]) -> Points:
    rows = list(answers.iter_rows(named=True))
    rates = [plotted_rates(row) for row in rows]
    columns = {name: [round(rate[name]) if name in rate else None for rate in rates] for name in RATES}
    present = {name: column for name, column in columns.items() if any(rate is not None for rate in column)}
    return present | labels | {"answer": [_in_words(answer_of(row)) for row in rows]}


def _in_words(answer: Answer) -> str:
    span = wording.interval(answer)
    return wording.value(answer) + f" ({span})" * bool(span)


def printable(names: pl.Series) -> list[str]:
    return [wording.printable(name) for name in names]


def wrapped(name: str) -> str:
    return textwrap.fill(wording.printable(name), _NAME_WIDTH, break_on_hyphens=False)


def sentences(*candidates: object) -> str:
    """Those that are text; a sentence about a mark that is absent is left out with `and`."""
    return " ".join(sentence for sentence in candidates if sentence and isinstance(sentence, str))


def about_bounds(points: Points) -> str:
    bounded = any(name in points for name in ("at_least", "at_most"))
    return "Arrowheads are bounds, not estimates." * bounded
