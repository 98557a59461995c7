"""The one kind of plot that the papers' figures need."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import altair as alt
import numpy as np
import numpy.typing as npt

from bwtrace.output.report.charts import colours

_COLOURS = (
    colours.BLUE, colours.ORANGE, colours.TEAL, colours.VIOLET, colours.RED, colours.OLIVE, colours.CYAN, colours.GREY,
)  # fmt: skip
_DASHED = [6, 4]


class Series(NamedTuple):
    """A value that is not a number leaves a gap. By custom, `dashed` is the truth or a model."""

    x: npt.ArrayLike
    y: npt.ArrayLike
    style: Literal["line", "dashed", "points", "marked", "steps"] = "line"


def plot(
    title: str,
    x: str,
    y: str,
    series: Mapping[str, Series],
    *,
    log: Literal["", "x", "y", "xy"] = "",
    y_range: Sequence[float] | None = None,
) -> alt.LayerChart:
    """`x` and `y` name the axes, with their units."""
    y_scale: dict[str, Any] = _scale("y" in log) | ({"domain": list(y_range)} if y_range else {})
    channels: dict[str, Any] = {
        "x": alt.X(
            "x:Q",
            title=x,
            axis=alt.Axis(labelOverlap="greedy", labelSeparation=6),
            scale=alt.Scale(**_scale("x" in log)),
        ),
        "y": alt.Y("y:Q", title=y, scale=alt.Scale(**y_scale)),
        "color": alt.Color(
            "name:N",
            scale=alt.Scale(domain=list(series), range=list(_COLOURS)),
            legend=alt.Legend(title=None, orient="bottom", columns=2, labelLimit=190),
        ),
    }
    layers = [_marked(alt.Chart(_points(name, one)), one.style).encode(**channels) for name, one in series.items()]
    return alt.LayerChart(layer=layers).properties(title=title, width=360, height=220)


def _scale(logarithmic: bool) -> dict[str, Any]:
    return {"type": "log" if logarithmic else "linear", "zero": False, "nice": False, "padding": 6}


def _points(name: str, series: Series) -> alt.Data:
    pairs = np.column_stack(np.broadcast_arrays(np.asarray(series.x, float), np.asarray(series.y, float)))
    values = [{"name": name, "x": x, "y": y if np.isfinite(y) else None} for x, y in pairs.tolist()]
    return alt.Data(values=values)  # type: ignore[no-untyped-call]


def _marked(chart: alt.Chart, style: str) -> Any:
    if style == "points":
        return chart.mark_circle(size=22, opacity=0.8, clip=True)
    return chart.mark_line(
        clip=True,
        strokeWidth=1.5,
        point=style == "marked",
        strokeDash=_DASHED if style == "dashed" else [],
        interpolate="step-after" if style == "steps" else "linear",
    )
