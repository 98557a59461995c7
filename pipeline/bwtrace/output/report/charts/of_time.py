"""Plots against time: panels one above another, on an axis that they share.

A row of their data begins at its `time`, and lasts for its `width` if it has one. A layer's `description` is its entry
in the legend.
"""

from typing import Any

import altair as alt

from bwtrace.output.report.charts.colours import BLUE, GREY, INK, ORANGE, RED
from bwtrace.output.report.charts.marks import RATE_LABELS, estimates, if_known, in_bps, in_ms, named, of, rate, tips

_CLOCK = alt.TimeFormatSpecifier(
    milliseconds="%M:%S.%L",
    seconds="%H:%M:%S",
    minutes="%H:%M",
    hours="%H:%M",
    date="%b %d",
    week="%b %d",
    month="%b %Y",
    quarter="%b %Y",
    year="%b %Y",
)
_RATE = alt.Axis(labelExpr=RATE_LABELS, tickCount=4)
_COUNT = alt.Axis(labelExpr=RATE_LABELS, tickCount=2, tickMinStep=1)
_FEW = alt.Axis(labelExpr="format(datum.value, datum.value < 1e4 ? '~r' : '~s')", tickCount=3)
_AVAILABLE = "Available bandwidth (bit/s)"
_SPAN = "format(datum.time, '.3~f') + (datum.width ? ' to ' + format(datum.end, '.3~f') : '') + ' s'"
# The part of a span that is in view, in pixels.
_LEFT, _RIGHT = "max(scale('x', datum.time), 0)", "min(scale('x', datum.end), range('x')[1])"


def _panel(title: str, height: int, *layers: Any) -> Any:
    """The title stands above it, which leaves a phone's width to the plot."""
    heading = alt.Title(title, anchor="start", frame="group", fontSize=12, color=INK, offset=3)
    return alt.layer(*layers, height=height, title=heading)


def _timed(name: str, field: str = "middle") -> alt.Chart:
    rows = of(name).transform_calculate(middle="datum.time + datum.width / 2", end="datum.time + datum.width")
    scale, axis = alt.Scale(zero=False, nice=False), alt.Axis(labelFlush=True, labelBound=3)
    return rows.encode(x=alt.X(f"{field}:Q", title="Seconds into the trace", scale=scale, axis=axis))


def _spans(name: str) -> alt.Chart:
    return _timed(name, "time").encode(x2="end:Q")


def _strip(name: str, told: dict[str, str]) -> list[Any]:
    """Spans, each with its name if that fits. The outline shows one that is too short to fill a pixel."""
    bars = _spans(name).encode(color=named("name"))
    fitting = alt.ExprRef(f"{_RIGHT} - {_LEFT} > 7 * length(datum.name) + 6 ? datum.name : ''")
    label = _timed(name).mark_text(color=INK, fontSize=11, text=fitting)
    return [
        bars.mark_rect(opacity=0.45).encode(tooltip=tips(told)),
        bars.mark_rect(filled=False, strokeWidth=1.5),
        label.encode(x=alt.value(alt.ExprRef(f"({_LEFT} + {_RIGHT}) / 2"))),
    ]


def _windows() -> list[Any]:
    told = tips({"Window": _SPAN, "Available": "datum.answer", "Truth": in_bps("truth")})
    spans = _spans("series").encode(tooltip=told)
    return [
        spans.mark_rect(color=BLUE, opacity=0.18).encode(y=rate("low", None, _RATE), y2="high:Q"),
        spans.mark_rule(color=BLUE, strokeWidth=2).encode(y=rate("value", None, _RATE)),
        spans.mark_rule(color=ORANGE, strokeDash=[4, 3], description="truth").encode(y=rate("truth", None, _RATE)),
        *estimates(_timed("series").encode(tooltip=told), None, 30, _RATE)[2:],
    ]


def _rates() -> list[Any]:
    steps = _timed("rates", "edge").transform_fold(["time", "end"], as_=["which", "edge"])
    told = tips({"Rates from": _SPAN, "Sent": in_bps("sent"), "Received": in_bps("received")})
    limit = _spans("limit").mark_rule(color=ORANGE, strokeDash=[5, 3], strokeWidth=1.5, description="{name}")
    return [
        _spans("events").mark_rect(color=GREY, opacity=0.18),
        *(
            steps.mark_line(color=colour, strokeWidth=1.3, description=side).encode(
                y=rate(side, None, _RATE), order="time:Q", tooltip=told
            )
            for side, colour in (("sent", GREY), ("received", BLUE))
        ),
        limit.encode(y=rate("rate", None, _RATE)),
    ]


def _waits(delay: str) -> list[Any]:
    spread = if_known("greatest", f"({in_ms('least')}) + ' to ' + ({in_ms('greatest')})")
    told = tips({"Packets from": _SPAN, f"Median {delay.lower()}": in_ms("median"), "Least to greatest": spread})
    least, median = (alt.Y(f"{field}:Q", title=None, axis=_FEW) for field in ("least", "median"))
    rows = _timed("waits")
    return [
        rows.mark_rule(color=GREY, opacity=0.5, strokeWidth=2, description="least to greatest").encode(
            y=least, y2="greatest:Q"
        ),
        rows.mark_circle(color=BLUE, size=12, opacity=1, description="median").encode(y=median, tooltip=told),
    ]


def _losses() -> list[Any]:
    """A bar's cap keeps one packet in sight beside hundreds."""
    return [
        _timed("losses")
        .mark_rule(color=colour, strokeWidth=width, strokeCap="square", description=field)
        .encode(
            y=alt.Y(f"{field}:Q", title=None, axis=_COUNT, stack=None),
            y2=alt.datum(0),
            tooltip=tips({"Packets from": _SPAN, field.title(): f"format(datum.{field}, ',')"}),
        )
        for field, colour, width in (("retransmitted", ORANGE, 4), ("lost", RED, 2))
    ]


def trace_panels(delay: str) -> list[Any]:
    return [
        _panel(_AVAILABLE, 120, *_windows()),
        _panel("Held back by", 20, *_strip("causes", {"Held back by": "datum.name"})),
        _panel("Events", 20, *_strip("events", {"Event": "datum.told"})),
        _panel("Rate (bit/s)", 140, *_rates()),
        _panel(f"{delay} (ms)", 110, *_waits(delay)),
        _panel("Packets", 50, *_losses()),
    ]


def _dated(name: str) -> alt.Chart:
    axis = alt.Axis(format=_CLOCK, labelFlush=True, labelBound=3)
    return of(name).encode(x=alt.X("time:T", title="Time (UTC)", scale=alt.Scale(type="utc"), axis=axis))


def _measured(lines: dict[str, str]) -> Any:
    return tips({"Time": "datum.when", "Trace": "datum.name", **lines})


def _answers(name: str, label: str) -> list[Any]:
    """A line joins only the estimates of one `run`, which ends at an answer that is no estimate."""
    runs = _dated(name).encode(detail="run:N")
    told = _measured({label: "datum.answer", f"True {label.lower()}": in_bps("truth")})
    return [
        _dated(name)
        .mark_line(color=ORANGE, strokeDash=[4, 3], description="truth")
        .encode(y=rate("truth", None, _RATE)),
        runs.mark_area(color=BLUE, opacity=0.18).encode(y=rate("low", None, _RATE), y2="high:Q"),
        runs.mark_line(color=BLUE, strokeWidth=1.3).encode(y=rate("value", None, _RATE)),
        *estimates(_dated(name).encode(tooltip=told), None, 22, _RATE),
    ]


def _observed(field: str, colour: str, told: dict[str, str]) -> list[Any]:
    rows = _dated("observed").encode(y=alt.Y(f"{field}:Q", title=None, axis=_FEW))
    dots = rows.mark_circle(color=colour, size=18, opacity=1).encode(tooltip=_measured(told))
    return [rows.mark_line(color=colour, strokeWidth=1.3), dots]


def history_panels() -> list[Any]:
    kinds = _dated("observed").mark_square(size=70, opacity=1)
    told = _measured({"Bottleneck": "datum.bottleneck"})
    return [
        _panel(_AVAILABLE, 160, *_answers("series", "Available bandwidth")),
        _panel("Capacity (bit/s)", 80, *_answers("capacities", "Capacity")),
        _panel("Bottleneck", 20, kinds.encode(color=named("bottleneck"), tooltip=told)),
        _panel("Queueing (ms)", 60, *_observed("queue", BLUE, {"Queueing": in_ms("queue")})),
        _panel("Loss (%)", 50, *_observed("loss", RED, {"Loss": "datum.loss + '%'"})),
    ]
