"""The plots against time: of one trace, and of a path over many."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import polars as pl

from bwtrace.output import wording
from bwtrace.output.answers import TIME_NS, WHOLE_TRACE
from bwtrace.output.history import HISTORY, finest, with_history
from bwtrace.output.report.charts import colours
from bwtrace.output.report.digest import Digest
from bwtrace.output.report.figures.figure import (
    MOST_POINTS,
    Figure,
    Row,
    Zoom,
    about_bounds,
    address,
    answer_points,
    printable,
    sentences,
)
from bwtrace.output.report.points import Points
from bwtrace.output.sentences.of_causes import HOLDERS
from bwtrace.tables.units import format_rate

_KNOWN = pl.col("kind") != "unknown"
_CAUSES = {
    HOLDERS["link"]: colours.AZURE,
    HOLDERS["rivals"]: colours.VIOLET,
    HOLDERS["policer"]: colours.CORAL,
    HOLDERS["loss"]: colours.AMBER,
    HOLDERS["receiver"]: colours.TEAL,
    HOLDERS["sender"]: colours.OLIVE,
    HOLDERS["application"]: colours.GREEN,
    HOLDERS["unknown"]: colours.GREY,
    "the path": colours.AZURE,  # all that an earlier release could say
}
_EVENTS = {"outage": "outage", "rate_change": "change of rate", "bufferbloat": "bufferbloat"}
_OF_EVENTS = dict(zip(_EVENTS.values(), (colours.CORAL, colours.VIOLET, colours.AMBER), strict=True))
_OF_BOTTLENECKS = {
    wording.BOTTLENECKS["fifo"]: colours.AZURE,
    wording.BOTTLENECKS["shaper"]: colours.AMBER,
    wording.BOTTLENECKS["policer"]: colours.CORAL,
    wording.BOTTLENECKS["fair"]: colours.GREEN,
    wording.BOTTLENECKS["radio"]: colours.VIOLET,
    wording.BOTTLENECKS["unknown"]: colours.GREY,
}
_LIMITS = {"policer": "policed", "shaper": "shaped"}
_FEWEST_IN_VIEW, _MOST_IN_VIEW = 10, 600  # stretches
_MARGIN, _SHORTEST_MS = 0.02, 1000  # of a history: its room at each end, and its closest zoom


def windows_of(now: pl.DataFrame, digest: Digest) -> pl.DataFrame:
    """A measurement's windows, each with its `time` and `width` in seconds on the plot's axis."""
    windows = now.filter(~WHOLE_TRACE, headline=True, metric="available").sort("start_s")
    timeline = digest.get("timeline")
    began_s, length_s = (timeline["began_s"], timeline["rates"]["time"][-1]) if timeline else (pl.min("start_s"), None)
    start, end = ((pl.col(name) - began_s).clip(0, length_s) for name in ("start_s", "end_s"))
    return windows.with_columns(time=start.round(4), width=(end - start).round(4))


def over_time(now: pl.DataFrame, digest: Digest) -> Figure | None:
    """`now` has the answers of one measurement of one path."""
    timeline, windows = digest.get("timeline") or {}, windows_of(now, digest).filter(_KNOWN)
    if not timeline and windows.is_empty():
        return None
    shown = _thinned(windows)
    series = answer_points(shown, time=shown["time"].to_list(), width=shown["width"].to_list())
    length_s = timeline["rates"]["time"][-1] if timeline else series["time"][-1] + series["width"][-1]
    causes, events = (timeline.get(name) or {"time": [], "width": [], "kind": []} for name in ("causes", "events"))
    capacity = now.filter(WHOLE_TRACE, headline=True, metric="capacity").row(0, named=True)
    data = _stretches(timeline) | {
        "series": series,
        "causes": causes | {"name": [HOLDERS.get(kind, "the path") for kind in causes["kind"]]}
        if set(causes["kind"]) - {"unknown"}
        else {},
        "events": events | {"name": [_EVENTS[kind] for kind in events["kind"]], "told": digest["events"]}
        if events["kind"]
        else {},
        "limit": _limit(capacity, events, length_s) if timeline else {},
    }
    caption = sentences(
        "value" in series and "Each window's estimate is a line, in its 95% interval.",
        about_bounds(series),
        _about_thinning(windows),
        data["waits"] and not timeline["round_trip"] and "Delay is one-way, above the least on the path.",
        timeline and not data["losses"] and "No packet was seen to be lost.",
        timeline and "finer" not in timeline and "For finer detail, analyse this trace with --out.",
    )
    finer = [(_MOST_IN_VIEW * level["width_s"], _stretches(level)) for level in timeline.get("finer", [])]
    width_s = [timeline, *timeline.get("finer", [])][-1].get("width_s", length_s / _MOST_IN_VIEW)
    zoom = Zoom((0, length_s), min(_FEWEST_IN_VIEW * width_s, length_s), finer)
    chart = "round-trip" if timeline.get("round_trip") else "one-way"
    return Figure("over-time", "Over time", chart, data, caption, _CAUSES | _OF_EVENTS, zoom)


def _stretches(level: dict[str, Any]) -> dict[str, Points]:
    """A digest has the rates' edges and the others' middles. That of an earlier release does not say their width."""
    found: dict[str, Points] = {"rates": {}, "waits": {}, "losses": {}}
    if rates := level.get("rates"):
        widths = [round(end - start, 6) for start, end in pairwise(rates["time"])]
        found["rates"] = {name: column[:-1] for name, column in rates.items()} | {"width": widths}
    width_s = level.get("width_s", 0)
    for name in filter(level.get, ("waits", "losses")):
        starts = [round(middle - width_s / 2, 6) for middle in level[name]["time"]]
        found[name] = level[name] | {"time": starts, "width": [width_s]}
    return found


def _limit(capacity: Row, events: Points, length_s: float) -> Points:
    """A token bucket's rate. The answer is the latest, so it holds only from the last change of rate."""
    if capacity["bottleneck"] not in _LIMITS or capacity["kind"] != "estimate":
        return {}
    changes = (at for at, kind in zip(events["time"], events["kind"], strict=True) if kind == "rate_change")
    since_s, rate_bps = max(changes, default=0), capacity["value_bps"]
    name = f"{_LIMITS[capacity['bottleneck']]} to {format_rate(rate_bps)}"
    return {"time": [since_s], "width": [length_s - since_s], "rate": [rate_bps], "name": [name]}


def histories(answers: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """The answers of each path that was measured more than once, and has an estimate or leads a trace.

    The longest comes first.
    """
    count = pl.col("time_ns").n_unique().over(HISTORY).cast(pl.Int64)
    telling = ((pl.col("path") == 0) | (pl.col("kind") == "estimate")).any().over(HISTORY)
    rows = with_history(answers).drop_nulls("time_ns").filter(count > 1, telling)
    rows = rows.with_columns(alone=pl.col("history").n_unique().over("src", "dst") == 1)
    return (path for _, path in rows.sort(-count, *HISTORY, "time_ns").group_by(HISTORY, maintain_order=True))


def history_figure(path: pl.DataFrame) -> Figure:
    traces = path.filter(WHOLE_TRACE, metric="available")
    available = path.filter(finest("source"), metric="available")
    series, capacities = _dated(available), _dated(path.filter(WHOLE_TRACE, metric="capacity"))
    shown, kind = _thinned(traces), pl.col("bottleneck")
    observed = shown.select(
        bottleneck=pl.when(kind.count() > 0).then(kind.fill_null("unknown").replace(wording.BOTTLENECKS)),
        queue=(pl.col("queue_s") * 1e3).round_sig_figs(3),
        loss=(pl.col("loss") * 100).round_sig_figs(3),
    ).to_dict(as_series=False)
    first, last = (wording.moment(traces["time_ns"][at] // 10**9) for at in (0, -1))
    caption = sentences(
        f"{traces.height:,} measurements, from {first} to {last}.",
        ("value" in series or "value" in capacities) and "Dots are estimates, with their 95% intervals.",
        about_bounds(series | capacities),
        _about_thinning(available.filter(_KNOWN)),
    )
    one = traces.row(0, named=True)
    named = f" ({one['history']})" if one["label"] or one["experiment"] or not one["alone"] else ""
    data = {"series": series, "capacities": capacities, "observed": observed | _labels(shown)}
    times_ms = [time for points in data.values() for time in points["time"]]
    margin = max(_MARGIN * (max(times_ms) - min(times_ms)), _SHORTEST_MS)
    zoom = Zoom((min(times_ms) - margin, max(times_ms) + margin), _SHORTEST_MS, [])
    name = address("history", one["label"], one["history"] if named else None, one["src"], one["dst"])
    title = f"History of {one['src']} → {one['dst']}{named}"
    return Figure(name, title, "history", data, caption, _OF_BOTTLENECKS, zoom)


def _step(rows: pl.DataFrame) -> int:
    return max(-(-rows.height // MOST_POINTS), 1)


def _thinned(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.sort(TIME_NS).reverse().gather_every(_step(rows)).reverse()


def _about_thinning(rows: pl.DataFrame) -> str:
    return f"One in {_step(rows)} of {rows.height:,} answers is shown; the export has them all." * (_step(rows) > 1)


def _labels(rows: pl.DataFrame) -> Points:
    times_ms = rows.select(TIME_NS // 10**6).to_series().to_list()
    when = [wording.moment(ms // 1000) for ms in times_ms]
    return {"time": times_ms, "when": when, "name": printable(rows["source"])}


def _dated(answers: pl.DataFrame) -> Points:
    """The runs are counted first, so that an answer which is not drawn still breaks the line."""
    runs = answers.sort(TIME_NS).with_columns(run=(pl.col("kind") == "estimate").rle_id())
    rows = _thinned(runs.filter(_KNOWN))
    return answer_points(rows, run=rows["run"].to_list(), **_labels(rows))
