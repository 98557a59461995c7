"""The plots against time: of one trace, and of a path over many."""

from collections.abc import Iterator

import polars as pl

from bwtrace.output import wording
from bwtrace.output.answers import TIME_NS, WHOLE_TRACE
from bwtrace.output.history import HISTORY, finest, with_history
from bwtrace.output.report.digest import Digest, Points
from bwtrace.output.report.figures.figure import MOST_POINTS, Figure, about_bounds, answer_points, printable, sentences

_ZOOM = "Scroll to zoom, drag to move, and double-click to reset."
_KNOWN = pl.col("kind") != "unknown"


def over_time(now: pl.DataFrame, digest: Digest) -> Figure | None:
    """`now` has the answers of one measurement of one path."""
    timeline = digest.get("timeline") or {}
    windows = now.filter(~WHOLE_TRACE, _KNOWN, headline=True, metric="available").sort("start_s")
    if not timeline and windows.is_empty():
        return None
    began_s = timeline["began_s"] if timeline else windows["start_s"][0]
    length_s = timeline["rates"]["time"][-1] if timeline else None
    start, end = ((windows[name] - began_s).clip(0, length_s).round(4) for name in ("start_s", "end_s"))
    when = [f"from {wording.moment(at)}" for at in windows["start_s"]]
    middle = ((start + end) / 2).round(4)
    series = answer_points(windows, start=start.to_list(), end=end.to_list(), time=middle.to_list(), when=when)
    data = {"series": series} | {name: timeline.get(name, {}) for name in ("rates", "waits", "losses")}
    caption = sentences(
        "value" in series and "Each window's estimate is a line, in its 95% interval.",
        about_bounds(series),
        data["waits"] and not timeline["round_trip"] and "Delay is one-way, above the least on the path.",
        timeline and not data["losses"] and "No packet was seen to be lost.",
        _ZOOM,
    )
    return Figure("Over time", "round-trip" if timeline.get("round_trip") else "one-way", data, caption, "over-time")


def histories(answers: pl.DataFrame) -> Iterator[Figure]:
    """Of each path that was measured more than once, and has an estimate or leads a trace; the longest first."""
    count = pl.col("time_ns").n_unique().over(HISTORY).cast(pl.Int64)
    telling = ((pl.col("path") == 0) | (pl.col("kind") == "estimate")).any().over(HISTORY)
    rows = with_history(answers).drop_nulls("time_ns").filter(count > 1, telling)
    rows = rows.with_columns(alone=pl.col("history").n_unique().over("src", "dst") == 1)
    for _, path in rows.sort(-count, *HISTORY, "time_ns").group_by(HISTORY, maintain_order=True):
        yield _history(path)


def _history(path: pl.DataFrame) -> Figure:
    traces = path.filter(WHOLE_TRACE, metric="available")
    available = path.filter(finest("source"), _KNOWN, metric="available")
    series, capacities = _dated(available), _dated(path.filter(WHOLE_TRACE, kind="estimate", metric="capacity"))
    shown = _thinned(traces)
    observed = shown.select(
        bottleneck=pl.when(pl.col("bottleneck").count() > 0).then(pl.col("bottleneck").fill_null("unknown")),
        queue_ms=(pl.col("queue_s") * 1e3).round_sig_figs(3),
        loss_percent=(pl.col("loss") * 100).round_sig_figs(3),
    ).to_dict(as_series=False)
    first, last = (wording.moment(traces["time_ns"][at] // 10**9) for at in (0, -1))
    step = _step(available)
    caption = sentences(
        f"{traces.height:,} measurements, from {first} to {last}.",
        ("value" in series or "value" in capacities) and "Dots are estimates, with their 95% intervals.",
        about_bounds(series),
        step > 1 and f"One in {step} of {available.height:,} is shown; the export has them all.",
        _ZOOM,
    )
    one = traces.row(0, named=True)
    named = f" ({one['history']})" if one["label"] or one["experiment"] or not one["alone"] else ""
    data = {"series": series, "capacities": capacities, "observed": observed | _times(shown)}
    return Figure(f"History of {one['src']} → {one['dst']}{named}", "history", data, caption)


def _step(rows: pl.DataFrame) -> int:
    return max(-(-rows.height // MOST_POINTS), 1)


def _thinned(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.sort(TIME_NS).reverse().gather_every(_step(rows)).reverse()


def _times(rows: pl.DataFrame) -> Points:
    times_ms = rows.select(TIME_NS // 10**6).to_series().to_list()
    return {"time": times_ms, "when": [wording.moment(ms // 1000) for ms in times_ms]}


def _dated(answers: pl.DataFrame) -> Points:
    rows = _thinned(answers)
    return answer_points(rows, name=printable(rows["source"]), **_times(rows))
