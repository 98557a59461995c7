"""The plots, as Vega-Lite. They hold no data: `fitting` suits one to a figure, whose data is bound by name."""

from functools import cache
from typing import Any

import altair as alt

from bwtrace.output.report.charts.marks import BLUE, GREY, INK, ORANGE, RATE_AXIS, estimates, of, rate, tips
from bwtrace.output.report.charts.of_time import history_panels, trace_panels

_FONT = "Helvetica, Arial, sans-serif"
_CONFIG = {
    "font": _FONT,
    "view": {"stroke": None},
    "axis": {
        "gridColor": "#eceef1",
        "labelFontSize": 11,
        "titleFontSize": 12,
        "titleFontWeight": "normal",
        "labelLimit": 0,
    },
    "axisX": {"labelFlush": False, "labelOverlap": True, "labelSeparation": 6},
    "legend": {"labelFontSize": 11, "title": None, "orient": "bottom", "labelLimit": 0},
}
_LINES = "split(datum.label, '\\n')"
# A label at the answer turns inward near an edge, where it would be cut.
_INWARD = alt.ExprRef("scale('x', datum.at) > width - 70 ? 'right' : scale('x', datum.at) < 70 ? 'left' : 'center'")


def _marker() -> list[Any]:
    """An upright line at the answer, over its interval."""
    marker = of("marker")
    return [
        marker.mark_rect(color=ORANGE, opacity=0.14, clip=True).encode(x="low:Q", x2="high:Q"),
        marker.mark_rule(color=ORANGE, strokeWidth=1.5).encode(x="at:Q"),
        marker.mark_text(color=ORANGE, baseline="bottom", dy=-3, align=_INWARD).encode(
            x="at:Q", y=alt.value(0), text="label:N"
        ),
    ]


def _curve() -> list[Any]:
    x = alt.X("rate_bps:Q", title="Rate in (bit/s)", axis=RATE_AXIS)
    y = alt.Y("ratio:Q", title="Rate in / rate out", scale=alt.Scale(zero=False))
    told = [alt.Tooltip("rate_bps:Q", title="bit/s", format=".3s"), *tips("ratio", "count")]
    return [
        of("curve").mark_circle(color=INK, size=32, opacity=0.75).encode(x=x, y=y, tooltip=told),
        of("fit").mark_area(color=BLUE, opacity=0.22).encode(x="rate_bps:Q", y="low:Q", y2="high:Q"),
        of("fit").mark_line(color=BLUE, strokeWidth=1.5).encode(x="rate_bps:Q", y="ratio:Q"),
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
    return [of("delays").mark_line(strokeWidth=1.3).encode(x=x, y=y, color=colour, tooltip=tips("train"))]


def _dispersion() -> list[Any]:
    x = alt.X("from_bps:Q", title="Size / gap on arrival (bit/s)", axis=RATE_AXIS)
    y = alt.Y("count:Q", title="Pairs of packets")
    bars = of("dispersion").mark_rect(color=BLUE)
    return [bars.encode(x=x, x2="to_bps:Q", y=y, y2=alt.datum(0), tooltip=tips("count")), *_marker()]


def _gaps() -> list[Any]:
    x = alt.X("gap_us:Q", title="Gap to the next probe (µs)", scale=alt.Scale(type="log", nice=False))
    colour = alt.Color("side:N", scale=alt.Scale(domain=["sent", "received"], range=[GREY, BLUE]))
    area = of("gaps").mark_area(interpolate="step", opacity=0.6)
    y = alt.Y("count:Q", title="Pairs of packets", stack=None)
    return [area.encode(x=x.axis(format="~r", tickCount=4), y=y, color=colour), *_marker()[1:]]


def _ranges() -> list[Any]:
    """A dot and its range for an estimate; for a bound, an arrowhead that points to where the rate lies."""
    names = alt.Axis(labelExpr=_LINES)
    rows = of("ranges").encode(y=alt.Y("name:N", sort=None, title=None, axis=names), tooltip=tips("name", "answer"))
    return [
        rows.mark_circle(color=BLUE, size=60, opacity=1).encode(x=rate("value", "bit/s", along=alt.X)),
        rows.mark_rule(color=BLUE, strokeWidth=2).encode(x="low:Q", x2="high:Q"),
        rows.mark_point(color=GREY, shape="triangle-right", size=60).encode(x=rate("at_least", "bit/s", along=alt.X)),
        rows.mark_point(color=GREY, shape="triangle-left", size=60).encode(x=rate("at_most", "bit/s", along=alt.X)),
        *_marker(),
    ]


def _truth() -> list[Any]:
    rows = of("truth").encode(
        x=rate("truth", "True available bandwidth (bit/s)", along=alt.X), tooltip=tips("name", "answer")
    )
    diagonal = of("diagonal").mark_line(color=ORANGE, strokeDash=[4, 3]).encode(x="rate:Q", y="rate:Q")
    return [diagonal, *estimates(rows, "Estimate (bit/s)", 50)]


def _method_colours() -> alt.Color:
    return alt.Color("method:N", sort=None, legend=alt.Legend(columns=4))


def _swept() -> list[Any]:
    values = alt.Axis(labelAngle=0, labelExpr=_LINES)
    x = alt.X("value:O", title=None, sort=alt.EncodingSortField("place", op="min"), axis=values)
    scale = alt.Scale(type="symlog", constant=0.01, domain=[0, 2], clamp=True)
    axis = alt.Axis(format="~%", values=[0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2])
    y = alt.Y("error:Q", title="Median size of the error", scale=scale, axis=axis)
    told = [*tips("method", "value"), alt.Tooltip("error:Q", format=".1%")]
    others, own = (of(name).encode(x=x, y=y) for name in ("methods", "own"))
    return [
        others.mark_line(strokeWidth=1.5).encode(color=_method_colours()),
        others.mark_circle(size=30, opacity=1).encode(color=_method_colours(), tooltip=told),
        own.mark_line(strokeWidth=3, color=INK),
        own.mark_circle(size=60, opacity=1, color=INK).encode(tooltip=told),
    ]


def _errors() -> list[Any]:
    scale, axis = (
        alt.Scale(type="log", domain=[0.001, 1], clamp=True),
        alt.Axis(format="~%", values=[0.001, 0.01, 0.1, 1]),
    )
    x = alt.X("error:Q", title="Size of the error", scale=scale, axis=axis)
    y = alt.Y("share:Q", title="Estimates within it", axis=alt.Axis(format="%", tickCount=5))
    others, own = (of(name).encode(x=x, y=y, order="share:Q", tooltip=tips("method")) for name in ("methods", "own"))
    return [
        others.mark_line(interpolate="step-after", strokeWidth=1.5).encode(color=_method_colours()),
        own.mark_line(interpolate="step-after", strokeWidth=3, color=INK),
    ]


@cache
def specifications() -> dict[str, Any]:
    with alt.utils.schemapi.debug_mode(False):  # checking each against the schema takes seconds; a test does it
        layers = {
            "curve": _curve(),
            "delays": _delays(),
            "dispersion": _dispersion(),
            "gaps": _gaps(),
            "ranges": _ranges(),
            "errors": _errors(),
            "swept": _swept(),
            "truth": _truth(),
        }
        charts = {name: alt.layer(*marks).to_dict(validate=False) for name, marks in layers.items()}
        for name, panels in (
            ("one-way", trace_panels("Added delay")),
            ("round-trip", trace_panels("Round trip")),
            ("history", history_panels()),
        ):
            stacked = alt.vconcat(*(alt.layer(*marks, height=height) for height, marks in panels), spacing=8)
            charts[name] = stacked.resolve_scale(x="shared", color="independent").to_dict(validate=False)
    return {name: chart | {"config": _CONFIG} for name, chart in charts.items()}
