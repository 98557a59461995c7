"""What the plots share: colours, axes, and the marks for an answer."""

from typing import Any

import altair as alt

BLUE, ORANGE, GREY, INK, RED = "#2166ac", "#d95f02", "#8a8f98", "#1c2330", "#b2182b"
RATE_AXIS = alt.Axis(format="~s", tickCount=7)


def of(name: str) -> alt.Chart:
    return alt.Chart(alt.NamedData(name=name))


def tips(*fields: str) -> list[alt.Tooltip]:
    return [alt.Tooltip(f"{field}:N") for field in fields]


def rate(field: str, title: str | list[str], axis: alt.Axis = RATE_AXIS, along: Any = alt.Y) -> Any:
    """A rate with its axis. Each layer has one, since a plot may have only estimates or only bounds."""
    return along(f"{field}:Q", title=title, axis=axis)


def estimates(rows: alt.Chart, title: str | list[str], size: int, axis: alt.Axis = RATE_AXIS) -> list[Any]:
    """Upright: a dot and its interval, or an arrowhead that points from a bound to where the rate lies."""
    return [
        rows.mark_rule(color=BLUE, opacity=0.4, strokeWidth=2).encode(y=rate("low", title, axis), y2="high:Q"),
        rows.mark_circle(color=BLUE, size=size, opacity=1).encode(y=rate("value", title, axis)),
        rows.mark_point(color=GREY, shape="triangle-up").encode(y=rate("at_least", title, axis)),
        rows.mark_point(color=GREY, shape="triangle-down").encode(y=rate("at_most", title, axis)),
    ]
