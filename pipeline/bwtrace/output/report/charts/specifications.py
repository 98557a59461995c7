"""The plots, as Vega-Lite. They hold no data: `fitting` suits one to a figure, whose data is bound by name."""

from functools import cache
from typing import Any

import altair as alt

from bwtrace.output.report.charts.colours import BLUE, GREY, GRID, INK, ORANGE, PAPER
from bwtrace.output.report.charts.marks import ANSWER, RATE_AXIS, estimates, in_bps, in_ms, named, of, rate, tips
from bwtrace.output.report.charts.of_time import history_panels, trace_panels

_FONT = "Helvetica, Arial, sans-serif"
_CONFIG = {
    "font": _FONT,
    "background": PAPER,
    "view": {"stroke": None},
    "mark": {"aria": False},  # it would read out the fields' names; the page reads out the tooltips
    "axis": {
        "gridColor": GRID,
        "domainColor": GREY,
        "tickColor": GREY,
        "labelColor": INK,
        "titleColor": INK,
        "labelFontSize": 11,
        "titleFontSize": 12,
        "titleFontWeight": "normal",
        "labelLimit": 0,
    },
    "axisX": {"labelFlush": False, "labelOverlap": True, "labelSeparation": 6},
    "legend": {"labelFontSize": 11, "labelColor": INK, "orient": "bottom"},
}
_PAIRS = {"Pairs of packets": "format(datum.count, ',')"}
_METHOD = {"Method": "datum.method"}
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
    told = tips(
        {"Rate in": in_bps("rate_bps"), "Rate in / rate out": "format(datum.ratio, '.3f')", "Trains": "datum.count"}
    )
    return [
        of("curve").mark_circle(color=INK, size=32, opacity=0.75).encode(x=x, y=y, tooltip=told),
        of("fit").mark_area(color=BLUE, opacity=0.22).encode(x="rate_bps:Q", y="low:Q", y2="high:Q"),
        of("fit").mark_line(color=BLUE, strokeWidth=1.5).encode(x="rate_bps:Q", y="ratio:Q"),
        *_marker(),
    ]


def _delays() -> list[Any]:
    x, y = alt.X("probe:Q", title="Probe of the train"), alt.Y("delay_ms:Q", title="Delay above the least (ms)")
    told = tips({"Train": "datum.train", "Probe": "datum.probe", "Delay": in_ms("delay_ms")})
    return [of("delays").mark_line(strokeWidth=1.3).encode(x=x, y=y, color=named("train"), tooltip=told)]


def _dispersion() -> list[Any]:
    x = alt.X("from_bps:Q", title="Size / gap on arrival (bit/s)", axis=RATE_AXIS)
    y = alt.Y("count:Q", title="Pairs of packets")
    bars = of("dispersion").mark_rect(color=BLUE)
    told = tips({"From": in_bps("from_bps"), "To": in_bps("to_bps"), **_PAIRS})
    return [bars.encode(x=x, x2="to_bps:Q", y=y, y2=alt.datum(0), tooltip=told), *_marker()]


def _gaps() -> list[Any]:
    x = alt.X("gap_us:Q", title="Gap to the next probe (µs)", scale=alt.Scale(type="log", nice=False))
    told = tips({"Gap": "format(datum.gap_us, '.3~r') + ' µs, as ' + datum.side", **_PAIRS})
    area = of("gaps").mark_area(interpolate="step", opacity=0.6)
    y = alt.Y("count:Q", title="Pairs of packets", stack=None)
    return [area.encode(x=x.axis(format="~r", tickCount=4), y=y, color=named("side"), tooltip=told), *_marker()[1:]]


def _ranges(is_log: bool) -> list[Any]:
    """A dot and its range for an estimate; for a bound, an arrowhead that points to where the rate lies."""

    def x(field: str) -> Any:
        if is_log:
            axis = alt.Axis(format="~s", values=[10**power for power in range(16)])
            return rate(field, "bit/s", axis, alt.X).scale(type="log", nice=True)
        return rate(field, "bit/s", along=alt.X)

    told = tips({"Method": "datum.name", **ANSWER})
    rows = of("ranges").encode(y=alt.Y("name:N", sort=None, title=None, axis=alt.Axis(labelExpr=_LINES)), tooltip=told)
    return [
        rows.mark_circle(color=BLUE, size=60, opacity=1).encode(x=x("value")),
        rows.mark_rule(color=BLUE, strokeWidth=2).encode(x=x("low"), x2="high:Q"),
        rows.mark_point(color=GREY, opacity=1, shape="triangle-right", size=60).encode(x=x("at_least")),
        rows.mark_point(color=GREY, opacity=1, shape="triangle-left", size=60).encode(x=x("at_most")),
        *_marker(),
    ]


def _truth() -> list[Any]:
    rows = of("truth").encode(
        x=rate("truth", "True available bandwidth (bit/s)", along=alt.X),
        tooltip=tips({"Trace": "datum.name", **ANSWER}),
    )
    diagonal = of("diagonal").mark_line(color=ORANGE, strokeDash=[4, 3]).encode(x="rate:Q", y="rate:Q")
    return [diagonal, *estimates(rows, "Estimate (bit/s)", 50)]


def _median_error() -> alt.Y:
    scale = alt.Scale(type="symlog", constant=0.01, domain=[0, 2], clamp=True)
    axis = alt.Axis(format="~%", values=[0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2])
    return alt.Y("error:Q", title="Median size of the error", scale=scale, axis=axis)


def _cost() -> list[Any]:
    x = alt.X("cost_bytes:Q", title="Bytes sent", scale=alt.Scale(type="log", padding=14, nice=False))
    cost = {"Sent": "format(datum.cost_bytes, '.3~s') + 'B'", "Time": "format(datum.cost_s, '.3~r') + ' s'"}
    told = tips({**_METHOD, "Probes": "datum.probes", **cost, "Median error": "format(datum.error, '.1%')"})
    return [
        of(name)
        .mark_point(shape=shape, filled=True, size=size, opacity=0.9)
        .encode(x=x.axis(format="~s", tickCount=5), y=_median_error(), color=named("method"), tooltip=told)
        for name, shape, size in (("methods", "circle", 70), ("own", "diamond", 120))
    ]


def _tracking() -> list[Any]:
    x, y = alt.X("at_s:Q", title="Seconds"), rate("rate", "Available (bit/s)")
    told = tips({**_METHOD, "At": "format(datum.at_s, '.4~r') + ' s'", "Available": in_bps("rate")})
    truth, methods = (of(name).encode(x=x, y=y, color=named("method")) for name in ("truth", "methods"))
    return [
        truth.mark_line(strokeWidth=6),
        methods.mark_line(strokeWidth=1.5),
        methods.mark_circle(size=14, opacity=1).encode(tooltip=told),
    ]


def _swept() -> list[Any]:
    values = alt.Axis(labelAngle=0, labelExpr=_LINES)
    x = alt.X("value:O", title=None, sort=alt.EncodingSortField("place", op="min"), axis=values)
    y = _median_error()
    told = tips({**_METHOD, "At": "datum.value", "Median error": "format(datum.error, '.1%')"})
    others, own = (of(name).encode(x=x, y=y, color=named("method")) for name in ("methods", "own"))
    return [
        others.mark_line(strokeWidth=1.5),
        others.mark_circle(size=30, opacity=1).encode(tooltip=told),
        own.mark_line(strokeWidth=3),
        own.mark_circle(size=60, opacity=1).encode(tooltip=told),
    ]


def _errors() -> list[Any]:
    scale, axis = (
        alt.Scale(type="log", domain=[0.001, 1], clamp=True),
        alt.Axis(format="~%", values=[0.001, 0.01, 0.1, 1]),
    )
    x = alt.X("error:Q", title="Size of the error", scale=scale, axis=axis)
    y = alt.Y(
        "share:Q", title="Traces within it", scale=alt.Scale(domain=[0, 1]), axis=alt.Axis(format="%", tickCount=5)
    )
    told = tips({**_METHOD, "Error up to": "format(datum.error, '.1%')", "Traces": "format(datum.share, '.0%')"})
    return [
        of(name)
        .mark_line(interpolate="step-after", strokeWidth=width)
        .encode(x=x, y=y, color=named("method"), order="share:Q", tooltip=told)
        for name, width in (("methods", 1.5), ("own", 3))
    ]


@cache
def specifications() -> dict[str, Any]:
    with alt.utils.schemapi.debug_mode(False):  # checking each against the schema takes seconds; a test does it
        layers = {
            "curve": _curve(),
            "delays": _delays(),
            "dispersion": _dispersion(),
            "gaps": _gaps(),
            "ranges": _ranges(is_log=False),
            "log-ranges": _ranges(is_log=True),
            "errors": _errors(),
            "swept": _swept(),
            "cost": _cost(),
            "tracking": _tracking(),
            "truth": _truth(),
        }
        charts = {name: alt.layer(*marks).to_dict(validate=False) for name, marks in layers.items()}
        for name, panels in (
            ("one-way", trace_panels("Added delay")),
            ("round-trip", trace_panels("Round trip")),
            ("history", history_panels()),
        ):
            stacked = alt.vconcat(*panels, spacing=10)
            charts[name] = stacked.resolve_scale(x="shared", color="independent").to_dict(validate=False)
    return {name: chart | {"config": _CONFIG} for name, chart in charts.items()}
