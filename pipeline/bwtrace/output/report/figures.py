"""Which plots a path gets, with their data and captions."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import polars as pl

from bwtrace.output import wording
from bwtrace.output.answers import TIME_NS, WHOLE_TRACE, plotted_rates
from bwtrace.output.overview import answer_of
from bwtrace.output.report.digest import Digest, Points
from bwtrace.tables.units import format_rate, format_time

Row = dict[str, Any]

_MOST_POINTS = 2000
_ARROWS = "Arrowheads are bounds, not estimates."


class Figure(NamedTuple):
    title: str
    chart: str
    data: dict[str, Points]
    caption: str


def path_figures(now: pl.DataFrame, history: pl.DataFrame, digest: Digest) -> Iterator[Figure]:
    """`now` has the answers of the path's newest measurement, and `history` those of all."""
    plots = digest["plots"]
    headlines = {row["metric"]: row for row in now.filter(WHOLE_TRACE, headline=True).iter_rows(named=True)}
    available, capacity = (_marker(headlines[metric], metric) for metric in ("available", "capacity"))
    if "curve" in plots and len(plots["curve"]["ratio"]) > 1:
        caption = "Probes slower than the available bandwidth leave as fast as they enter; the curve bends there."
        caption += " The line is the fit, and its band holds 95% of the curves that suit the trains." * ("fit" in plots)
        caption += " Bursty cross traffic makes pairs and short trains bend it sooner." * ("fit" not in plots)
        data = {"curve": plots["curve"], "fit": plots.get("fit", {}), "marker": available}
        yield Figure("Response curve", "curve", data, caption)
    if "delays" in plots:
        caption = "Delay climbs along a train that overloads the path. Each line is a train, with Pathload's verdict."
        yield Figure("One-way delay by train", "delays", {"delays": plots["delays"]}, caption)
    if "dispersion" in plots:
        caption = "Probes that leave a link back to back pile up at its capacity."
        caption += " Here the receiver's batches distort them." * (digest["coalescence_s"] is not None)
        yield Figure("Dispersion", "dispersion", {"dispersion": plots["dispersion"], "marker": capacity}, caption)
    yield from _methods(now.filter(~pl.col("headline"), pl.col("kind") != "unknown"), available, capacity)
    yield from _series(history.filter(headline=True, metric="available"))
    if "gaps" in plots:
        yield _coalescence(plots["gaps"], digest["coalescence_s"])


def truth_figure(rows: pl.DataFrame) -> Figure:
    known = rows.drop_nulls("truth_bps").head(_MOST_POINTS)
    top = known.select(pl.max_horizontal("truth_bps", "value_bps").max()).item()
    data = {"truth": _rates(known, name=known["source"].to_list()), "diagonal": {"rate": [0, 1.1 * top]}}
    caption = f"Each trace's estimate and 95% interval. On the dashed line it equals the truth. {_ARROWS}"
    return Figure("Estimate against truth", "truth", data, caption)


def _marker(answer: Row, name: str) -> Points:
    if answer["kind"] != "estimate":
        return {}
    label = f"{name} {format_rate(answer['value_bps'])}"
    return {"at": [answer["value_bps"]], "low": [answer["low_bps"]], "high": [answer["high_bps"]], "label": [label]}


def _rates(answers: pl.DataFrame, **labels: list[Any]) -> Points:
    rows = list(answers.iter_rows(named=True))
    rates = [plotted_rates(row) for row in rows]
    names = ("value", "low", "high", "at_least", "at_most", "truth")
    columns = {name: [round(rate[name]) if name in rate else None for rate in rates] for name in names}
    texts = {name: [wording.printable(x) if isinstance(x, str) else x for x in xs] for name, xs in labels.items()}
    return columns | texts | {"answer": [wording.value(answer_of(row)) for row in rows]}


def _methods(methods: pl.DataFrame, available: Points, capacity: Points) -> Iterator[Figure]:
    hop, metric = pl.col("hop"), pl.col("metric")
    whole, hops = methods.filter(hop.is_null()), methods.filter(hop.is_not_null()).sort("hop", maintain_order=True)
    tight = pl.when(metric == "tight_capacity").then(pl.lit(" (tight link)")).otherwise(pl.lit(""))
    caption = f"Each method as its paper defines it, bias included; orange is bwtrace's answer. {_ARROWS}"
    capacities = whole.filter(metric.str.ends_with("capacity"))
    by_hop = pl.format("hop {} {} ({})", "hop", "metric", "estimator")
    for title, rows, name, marker, words in (
        ("Estimators: available bandwidth", whole.filter(metric="available"), pl.col("estimator"), available, caption),
        ("Estimators: capacity", capacities, pl.col("estimator") + tight, capacity, caption),
        ("Hops", hops, by_hop, available, f"Hop k is the link after k routers. {_ARROWS}"),
    ):
        if rows.height:
            variant = pl.when(name.is_duplicated()).then(
                pl.coalesce("reason", pl.int_range(1, pl.len() + 1).over(name))
            )
            names = rows.select(pl.concat_str(name, variant, separator=": ", ignore_nulls=True)).to_series()
            ranges = _rates(rows, name=names.to_list())
            yield Figure(title, "ranges", {"ranges": ranges, "marker": marker}, words)


def _series(answers: pl.DataFrame) -> Iterator[Figure]:
    """A measurement with windows is shown by them."""
    finest = answers.filter(~WHOLE_TRACE | WHOLE_TRACE.all().over("time_ns"), pl.col("kind") != "unknown")
    middle = pl.coalesce((pl.col("start_s") + pl.col("end_s")) / 2, TIME_NS / 1e9)
    rows = finest.with_columns(at=middle).drop_nulls("at").sort("at")
    if answers.height < 2 or rows.is_empty():
        return
    caption = f"Estimates with their 95% intervals. {_ARROWS}"
    caption += " The dashed line is the truth." * bool(rows["truth_bps"].count())
    if (step := -(-rows.height // _MOST_POINTS)) > 1:
        caption += f" One in {step} of {rows.height:,} is shown; `bwtrace export` gives them all."
        rows = rows.reverse().gather_every(step).reverse()
    dated = rows["at"][0] > 1e8
    times = (rows["at"] * (1000 if dated else 1)).round(3).to_list()
    series = _rates(rows, time=times, when=[wording.moment(at) for at in rows["at"]])
    yield Figure("Over time", "dated" if dated else "timed", {"series": series}, caption)


def _coalescence(gaps: Points, delay_s: float | None) -> Figure:
    caption = "None was detected. A card that batches interrupts would move the received gaps to nearly zero."
    marker: Points = {}
    if delay_s is not None:
        caption = "Detected: the receiver's card hands probes over in batches, with nearly no gap inside one."
        marker = {"at": [delay_s * 1e6], "label": [f"card waits {format_time(delay_s)}"]} if delay_s else {}
    return Figure("Interrupt coalescence", "gaps", {"gaps": gaps, "marker": marker}, caption)
