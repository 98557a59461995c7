"""The plots, as Vega-Lite. They hold no data: the page binds it by name, so a batch shares one copy of each."""

from functools import cache
from typing import Any

import altair as alt

_BLUE, _ORANGE, _GREY, _INK = "#2166ac", "#d95f02", "#8a8f98", "#1c2330"
_FONT = "Helvetica, Arial, sans-serif"
_CONFIG = {
    "font": _FONT,
    "view": {"stroke": None},
    "axis": {"gridColor": "#eceef1", "labelFontSize": 11, "titleFontSize": 12, "titleFontWeight": "normal"},
    "legend": {"labelFontSize": 11, "title": None, "orient": "bottom", "labelLimit": 220},
}
_CLOCK = alt.TimeFormatSpecifier(
    milliseconds="%M:%S.%L", seconds="%H:%M:%S", minutes="%H:%M", hours="%H:%M", date="%b %d"
)
_RATE = alt.Axis(format="~s", tickCount=7)


def _of(name: str) -> alt.Chart:
    return alt.Chart(alt.NamedData(name=name))


def _tips(*fields: str) -> list[alt.Tooltip]:
    return [alt.Tooltip(f"{field}:N") for field in fields]


def _rate(field: str, title: str) -> dict[str, Any]:
    """A rate with its axis. Each layer has one, since a plot may have only estimates or only bounds."""
    return {"field": field, "type": "quantitative", "title": title, "axis": _RATE}


def _estimates(rows: alt.Chart, title: str, size: int) -> list[Any]:
    """Upright: a dot and its interval, or an arrowhead that points from a bound to where the rate lies."""
    return [
        rows.mark_circle(color=_BLUE, size=size, opacity=1).encode(y=_rate("value", title)),
        rows.mark_rule(color=_BLUE, opacity=0.5, strokeWidth=2).encode(y="low:Q", y2="high:Q"),
        rows.mark_point(color=_GREY, shape="triangle-up").encode(y=_rate("at_least", title)),
        rows.mark_point(color=_GREY, shape="triangle-down").encode(y=_rate("at_most", title)),
    ]


def _marker() -> list[Any]:
    """An upright line at the answer, over its interval."""
    marker = _of("marker")
    return [
        marker.mark_rect(color=_ORANGE, opacity=0.14, clip=True).encode(x="low:Q", x2="high:Q"),
        marker.mark_rule(color=_ORANGE, strokeWidth=1.5).encode(x="at:Q"),
        marker.mark_text(color=_ORANGE, baseline="bottom", dy=-3).encode(x="at:Q", y=alt.value(0), text="label:N"),
    ]


def _curve() -> list[Any]:
    x = alt.X("rate_bps:Q", title="Rate in (bit/s)", axis=_RATE)
    y = alt.Y("ratio:Q", title="Rate in / rate out", scale=alt.Scale(zero=False))
    tips = [alt.Tooltip("rate_bps:Q", title="bit/s", format=".3s"), *_tips("ratio", "count")]
    return [
        _of("curve").mark_circle(color=_INK, size=32, opacity=0.75).encode(x=x, y=y, tooltip=tips),
        _of("fit").mark_area(color=_BLUE, opacity=0.22).encode(x="rate_bps:Q", y="low:Q", y2="high:Q"),
        _of("fit").mark_line(color=_BLUE, strokeWidth=1.5).encode(x="rate_bps:Q", y="ratio:Q"),
        *_marker(),
    ]


def _delays() -> list[Any]:
    colour = alt.Color(
        "train:O",
        sort=None,
        scale=alt.Scale(scheme=alt.SchemeParams("viridis", extent=[0, 0.9])),
        legend=alt.Legend(columns=2),
    )
    x, y = alt.X("probe:Q", title="Probe of the train"), alt.Y("delay_ms:Q", title="Delay above the least (ms)")
    return [_of("delays").mark_line(strokeWidth=1.3).encode(x=x, y=y, color=colour, tooltip=_tips("train"))]


def _dispersion() -> list[Any]:
    x = alt.X("from_bps:Q", title="Size / gap on arrival (bit/s)", axis=_RATE)
    y = alt.Y("count:Q", title="Pairs of probes")
    bars = _of("dispersion").mark_rect(color=_BLUE)
    return [bars.encode(x=x, x2="to_bps:Q", y=y, y2=alt.datum(0), tooltip=_tips("count")), *_marker()]


def _gaps() -> list[Any]:
    x = alt.X("gap_us:Q", title="Gap to the next probe (µs)", scale=alt.Scale(type="log", nice=False))
    colour = alt.Color("side:N", scale=alt.Scale(domain=["sent", "received"], range=[_GREY, _BLUE]))
    area = _of("gaps").mark_area(interpolate="step", opacity=0.6)
    y = alt.Y("count:Q", title="Pairs of probes", stack=None)
    return [area.encode(x=x.axis(format="~r", tickCount=4), y=y, color=colour), *_marker()[1:]]


def _ranges() -> list[Any]:
    """A dot and its range for an estimate; for a bound, an arrowhead that points to where the rate lies."""
    rows = _of("ranges").encode(y=alt.Y("name:N", sort=None, title=None), tooltip=_tips("name", "answer"))
    return [
        rows.mark_circle(color=_BLUE, size=60, opacity=1).encode(x=_rate("value", "bit/s")),
        rows.mark_rule(color=_BLUE, strokeWidth=2).encode(x="low:Q", x2="high:Q"),
        rows.mark_point(color=_GREY, shape="triangle-right", size=60).encode(x=_rate("at_least", "bit/s")),
        rows.mark_point(color=_GREY, shape="triangle-left", size=60).encode(x=_rate("at_most", "bit/s")),
        *_marker(),
    ]


def _series(time: str, title: str) -> list[Any]:
    scale = alt.Scale(type="utc") if time == "T" else alt.Scale(zero=False)
    axis = alt.Axis(tickCount=6, format=_CLOCK) if time == "T" else alt.Axis(tickCount=8)
    rows = _of("series").encode(x=alt.X(f"time:{time}", title=title, scale=scale, axis=axis))
    truth = rows.mark_line(color=_ORANGE, interpolate="step", strokeDash=[4, 3]).encode(y="truth:Q")
    return [truth, *_estimates(rows.encode(tooltip=_tips("when", "answer")), "Available (bit/s)", 36)]


def _truth() -> list[Any]:
    rows = _of("truth").encode(x=_rate("truth", "True available bandwidth (bit/s)"), tooltip=_tips("name", "answer"))
    diagonal = _of("diagonal").mark_line(color=_ORANGE, strokeDash=[4, 3]).encode(x="rate:Q", y="rate:Q")
    return [diagonal, *_estimates(rows, "Estimate (bit/s)", 50)]


@cache
def specifications() -> dict[str, Any]:
    with alt.utils.schemapi.debug_mode(False):  # checking each against the schema takes seconds; a test does it
        layers = {
            "curve": _curve(),
            "delays": _delays(),
            "dispersion": _dispersion(),
            "gaps": _gaps(),
            "ranges": _ranges(),
            "dated": _series("T", "Time (UTC)"),
            "timed": _series("Q", "Time (s)"),
            "truth": _truth(),
        }
        charts = {name: alt.layer(*marks).to_dict(validate=False) for name, marks in layers.items()}
    return {name: chart | {"config": _CONFIG} for name, chart in charts.items()}
