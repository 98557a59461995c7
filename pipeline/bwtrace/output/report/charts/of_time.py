"""Plots against time: panels one above another, on an axis that they share.

A layer's `description` is its entry in the legend. `fitting` builds that from the layers which have data.
"""

from typing import Any

import altair as alt

from bwtrace.output.report.charts.marks import BLUE, GREY, ORANGE, RED, estimates, of, rate, tips

Panel = tuple[int, list[Any]]  # its height and its layers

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
_RATE = alt.Axis(format="~s", tickCount=4)
_FEW = alt.Axis(tickCount=3)
_AVAILABLE = ["Available", "(bit/s)"]


def _count(field: str) -> alt.Y:
    return alt.Y(f"{field}:Q", title="Packets", axis=alt.Axis(tickCount=2, tickMinStep=1, format="~s"), stack=None)


def trace_panels(delay: str) -> list[Panel]:
    def timed(name: str, field: str = "time") -> alt.Chart:
        scale = alt.Scale(zero=False, nice=False)
        return of(name).encode(
            x=alt.X(f"{field}:Q", title="Seconds into the trace", scale=scale, axis=alt.Axis(tickCount=10))
        )

    def delays(field: str) -> alt.Y:
        return alt.Y(f"{field}:Q", title=[delay, "(ms)"], axis=alt.Axis(tickCount=4))

    spans = timed("series", "start").encode(x2="end:Q", tooltip=tips("when", "answer"))
    middles = timed("series").encode(tooltip=tips("when", "answer"))
    windows = [
        spans.mark_rect(color=BLUE, opacity=0.18).encode(y=rate("low", _AVAILABLE, _RATE), y2="high:Q"),
        spans.mark_rule(color=BLUE, strokeWidth=2).encode(y=rate("value", _AVAILABLE, _RATE)),
        spans.mark_rule(color=ORANGE, strokeDash=[4, 3], description="truth").encode(
            y=rate("truth", _AVAILABLE, _RATE)
        ),
        *estimates(middles, _AVAILABLE, 30, _RATE)[2:],
    ]
    rates = [
        timed("rates")
        .mark_line(color=colour, strokeWidth=1.3, interpolate="step-after", description=side)
        .encode(y=rate(side, ["Rate", "(bit/s)"], _RATE))
        for side, colour in (("sent", GREY), ("received", BLUE))
    ]
    waits = timed("waits").encode(tooltip=tips("time", "least", "median", "greatest"))
    delay_layers = [
        waits.mark_rule(color=GREY, opacity=0.5, strokeWidth=2, description="least to greatest").encode(
            y=delays("least"), y2="greatest:Q"
        ),
        waits.mark_circle(color=BLUE, size=12, opacity=1, description="median").encode(y=delays("median")),
    ]
    losses = [
        timed("losses")
        .mark_rule(color=colour, strokeWidth=width, description=field)
        .encode(y=_count(field), y2=alt.datum(0), tooltip=tips("time", field))
        for field, colour, width in (("retransmitted", ORANGE, 4), ("lost", RED, 2))
    ]
    return [(120, windows), (140, rates), (120, delay_layers), (50, losses)]


def history_panels() -> list[Panel]:
    def dated(name: str) -> alt.Chart:
        axis = alt.Axis(tickCount=8, format=_CLOCK, labelOverlap=True)
        return of(name).encode(x=alt.X("time:T", title="Time (UTC)", scale=alt.Scale(type="utc", padding=8), axis=axis))

    def answers(name: str, title: list[str]) -> list[Any]:
        rows = dated(name).encode(tooltip=tips("when", "answer", "name"))
        return [
            dated(name).mark_line(color=ORANGE, strokeDash=[4, 3], description="truth").encode(y="truth:Q"),
            dated(name).mark_area(color=BLUE, opacity=0.18).encode(y="low:Q", y2="high:Q"),
            dated(name).mark_line(color=BLUE, strokeWidth=1.3).encode(y="value:Q"),
            *estimates(rows, title, 22, _RATE),
        ]

    def observed(field: str, title: list[str], colour: str) -> list[Any]:
        rows = dated("observed").encode(y=alt.Y(f"{field}:Q", title=title, axis=_FEW))
        dots = rows.mark_circle(color=colour, size=18, opacity=1).encode(tooltip=tips("when", field))
        return [rows.mark_line(color=colour, strokeWidth=1.3), dots]

    kinds = dated("observed").mark_square(color=GREY, size=50, opacity=1)
    return [
        (170, answers("series", _AVAILABLE)),
        (80, answers("capacities", ["Capacity", "(bit/s)"])),
        (66, [kinds.encode(y=alt.Y("bottleneck:N", title="Bottleneck"), tooltip=tips("when", "bottleneck"))]),
        (70, observed("queue_ms", ["Queueing", "(ms)"], BLUE)),
        (60, observed("loss_percent", ["Loss", "(%)"], RED)),
    ]
