"""What the plots share: axes, tooltips, and the marks for an answer."""

import json
from typing import Any

import altair as alt

from bwtrace.output.report.charts.colours import BLUE, GREY

# Each label has a prefix of its own, so that none reads 0M or 0.5G.
RATE_LABELS = "format(datum.value, '~s')"
RATE_AXIS = alt.Axis(labelExpr=RATE_LABELS, tickCount=7)


def of(name: str) -> alt.Chart:
    return alt.Chart(alt.NamedData(name=name))


def named(field: str) -> alt.Color:
    """A colour for each name in a field. `fitting` takes them from the figure."""
    return alt.Color(f"{field}:N")


def tips(lines: dict[str, str]) -> Any:
    """A tooltip, from Vega's expressions by their labels. The page leaves out a line that has no value."""
    return alt.value(alt.ExprRef(f"{{{', '.join(f'{json.dumps(label)}: {line}' for label, line in lines.items())}}}"))


def if_known(field: str, words: str) -> str:
    return f"isValid(datum.{field}) ? {words} : ''"


def in_bps(field: str) -> str:
    return if_known(field, f"replace(format(datum.{field}, '.3~s'), /([kMGT]?)$/, ' $1b/s')")


def in_ms(field: str) -> str:
    return if_known(field, f"format(datum.{field}, '.3~r') + ' ms'")


ANSWER = {"Answer": "datum.answer", "Truth": in_bps("truth")}


def rate(field: str, title: str | None, axis: alt.Axis = RATE_AXIS, along: Any = alt.Y) -> Any:
    """A rate with its axis. Each layer has one, since a plot may have only estimates or only bounds."""
    return along(f"{field}:Q", title=title, axis=axis)


def estimates(rows: alt.Chart, title: str | None, size: int, axis: alt.Axis = RATE_AXIS) -> list[Any]:
    """Upright: a dot and its interval, or an arrowhead that points from a bound to where the rate lies."""
    return [
        rows.mark_rule(color=BLUE, opacity=0.4, strokeWidth=2).encode(y=rate("low", title, axis), y2="high:Q"),
        rows.mark_circle(color=BLUE, size=size, opacity=1).encode(y=rate("value", title, axis)),
        rows.mark_point(color=GREY, opacity=1, shape="triangle-up").encode(y=rate("at_least", title, axis)),
        rows.mark_point(color=GREY, opacity=1, shape="triangle-down").encode(y=rate("at_most", title, axis)),
    ]
