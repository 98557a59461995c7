"""Which plots suit a path, with their data and captions."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from bwtrace.output.answers import WHOLE_TRACE
from bwtrace.output.report.charts.colours import BLUE, GREY, HUES
from bwtrace.output.report.digest import Digest
from bwtrace.output.report.figures.figure import RATES, Figure, Row, about_bounds, answer_points, sentences, wrapped
from bwtrace.output.report.figures.of_time import over_time
from bwtrace.output.report.points import Points
from bwtrace.tables.result import TRANSFERS
from bwtrace.tables.units import format_rate, format_time

_RATES_SPAN = 1.2  # probes whose rates differ less draw no curve
_NEAR, _PILED = 0.05, 0.02  # a histogram shows the capacity if this share of its pairs is that near to it
_LINEAR_SPAN = 8  # with a rate so many times the answer, an even scale would put the answer next to zero
_NO_PILE = ("policer", "radio")  # their gaps show a port's rate, or the air's


def path_figures(now: pl.DataFrame, digest: Digest) -> list[Figure]:
    """`now` has the answers of the path's newest measurement. Time leads, unless the probes drew a curve."""
    plots = digest["plots"]
    headlines = {row["metric"]: row for row in now.filter(WHOLE_TRACE, headline=True).iter_rows(named=True)}
    available, capacity = (_marker(headlines[metric], metric) for metric in ("available", "capacity"))
    kind = headlines["available"]["bottleneck"]
    rates = plots.get("curve", {}).get("rate_bps", [0])
    swept = not is_of_transfer(digest) and max(rates) > _RATES_SPAN * min(rates)
    of_trains = [_curve(plots, available, kind)] if swept else []
    if swept and "delays" in plots and kind != "policer":  # which delays nothing
        caption = "Delay climbs along a train that overloads the path. Each line is a train, with Pathload's verdict."
        data, colours = (
            {"delays": plots["delays"]},
            dict(zip(dict.fromkeys(plots["delays"]["train"]), HUES, strict=False)),
        )
        of_trains.append(Figure("delay-by-train", "One-way delay by train", "delays", data, caption, colours))
    rest = [
        *_dispersion(
            None if kind in _NO_PILE else plots.get("dispersion"), capacity, digest["coalescence_s"] is not None
        ),
        *_methods(now.filter(WHOLE_TRACE, ~pl.col("headline"), pl.col("kind") != "unknown"), available, capacity),
        *_coalescence(plots.get("gaps"), digest["coalescence_s"]),
    ]
    timed = list(filter(None, [over_time(now, digest)]))
    if now["start_s"].count() or not of_trains:
        return timed + of_trains + rest
    figures = of_trains + rest
    return figures[:2] + timed + figures[2:]  # a full row, and then the plot that takes a row of its own


def is_of_transfer(digest: Digest) -> bool:
    return any(name in (digest.get("patterns") or digest["summary"]) for name in TRANSFERS)


def _marker(answer: Row, name: str) -> Points:
    if answer["kind"] != "estimate":
        return {}
    label = f"{name} {format_rate(answer['value_bps'])}"
    return {"at": [answer["value_bps"]], "low": [answer["low_bps"]], "high": [answer["high_bps"]], "label": [label]}


def _curve(plots: dict[str, Points], available: Points, kind: str | None) -> Figure:
    caption = sentences(
        "Probes slower than the available bandwidth leave as fast as they enter; faster ones lift the curve.",
        "fit" in plots and "The line is the fit, and its band holds 95% of the curves that suit the trains.",
        "delays" not in plots
        and kind != "policer"
        and "Bursty cross traffic makes pairs and short trains bend it sooner.",
    )
    data = {"curve": plots["curve"], "fit": plots.get("fit", {}), "marker": available}
    return Figure("response-curve", "Response curve", "curve", data, caption)


def _dispersion(bins: Points | None, capacity: Points, coalesced: bool) -> Iterator[Figure]:
    if not bins or not capacity:
        return
    counts, middles = np.array(bins["count"]), np.add(bins["from_bps"], bins["to_bps"]) / 2
    near = np.abs(middles / capacity["at"][0] - 1) < _NEAR
    if near.sum() > 1 and counts[near].sum() > _PILED * counts.sum():
        caption = sentences(
            "Packets that leave a link back to back pile up at its capacity.",
            coalesced and "Here the receiver's batches distort them.",
        )
        yield Figure("dispersion", "Dispersion", "dispersion", {"dispersion": bins, "marker": capacity}, caption)


def _methods(methods: pl.DataFrame, available: Points, capacity: Points) -> Iterator[Figure]:
    hop, metric, method = pl.col("hop"), pl.col("metric"), pl.col("estimator")
    whole, hops = methods.filter(hop.is_null()), methods.filter(hop.is_not_null()).sort("hop", maintain_order=True)
    tight = pl.when(metric == "tight_capacity").then(pl.lit(" (tight link)")).otherwise(pl.lit(""))
    as_defined = "Each method as it is defined, bias included."
    capacities = whole.filter(metric.str.ends_with("capacity"))
    by_hop = pl.format("hop {} {} ({})", "hop", metric.str.replace_all("_", " "), "estimator")
    spare = whole.filter(metric="available")
    for key, title, rows, name, marker, words in (
        ("available-estimators", "Estimators: available bandwidth", spare, method, available, as_defined),
        ("capacity-estimators", "Estimators: capacity", capacities, method + tight, capacity, as_defined),
        ("hops", "Hops", hops, by_hop, available, "Hop k is the link after k routers."),
    ):
        if rows.height > 1:
            variant = pl.when(name.is_duplicated()).then(
                pl.coalesce("reason", pl.int_range(1, pl.len() + 1).over(name))
            )
            names = rows.select(pl.concat_str(name, variant, separator=": ", ignore_nulls=True)).to_series()
            ranges = answer_points(rows, name=list(map(wrapped, names)))
            if is_wide := _is_wide(ranges, marker):
                ranges |= {rate: [bps or None for bps in ranges[rate]] for rate in RATES if rate in ranges}
            caption = sentences(
                words,
                marker and "Orange is bwtrace's answer.",
                about_bounds(ranges),
                is_wide and "The scale is logarithmic.",
            )
            yield Figure(
                key, title, "log-ranges" if is_wide else "ranges", {"ranges": ranges, "marker": marker}, caption
            )


def _is_wide(ranges: Points, marker: Points) -> bool:
    rates = [bps for name in RATES for bps in ranges.get(name, []) if bps]
    return bool(rates) and max(rates) > _LINEAR_SPAN * float(np.median(marker.get("at", rates)))


def _coalescence(gaps: Points | None, delay_s: float | None) -> Iterator[Figure]:
    if gaps and delay_s is not None:
        caption = "The receiver's card hands probes over in batches, with nearly no gap inside one."
        marker: Points = {"at": [delay_s * 1e6], "label": [f"card waits {format_time(delay_s)}"]} if delay_s else {}
        data, colours = {"gaps": gaps, "marker": marker}, {"sent": GREY, "received": BLUE}
        yield Figure("coalescence", "Interrupt coalescence", "gaps", data, caption, colours)
