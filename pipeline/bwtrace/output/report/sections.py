"""What the page says of one trace, and of each of its paths."""

from typing import Any

import polars as pl

from bwtrace.output import wording
from bwtrace.output.answers import WHOLE_TRACE, newest
from bwtrace.output.overview import answer_of
from bwtrace.output.report.digest import Digest
from bwtrace.output.report.figures.figure import Row
from bwtrace.output.report.figures.of_path import is_of_transfer, path_figures
from bwtrace.output.report.figures.of_time import windows_of
from bwtrace.output.report.listings import flow_listing, window_listing
from bwtrace.output.sentences import ONCE_WINDOWED
from bwtrace.output.terminal.flows import flow_counts, is_busy
from bwtrace.tables.units import DATES_FROM_S

_WINDOWS_BYTES = 150_000


def trace_section(answers: pl.DataFrame, source: str, digest: Digest, flows_bytes: int) -> dict[str, Any]:
    # The paths of one trace end at different times.
    now = newest(answers.filter(source=source).drop_nulls("path"), "src", "dst")
    now = now.sort("time_ns", descending=True, maintain_order=True)
    paths = []
    for index, words in enumerate(digest["paths"]):
        if (ranked := now.filter(path=index)).height:
            hosts = ranked.select("src", "dst").row(0, named=True)
            paths.append(words | hosts | _path(now.filter(**hosts), words))
    return digest | {"source": source, "paths": paths, "flows": _flows(digest, paths, flows_bytes)}


def _flows(digest: Digest, paths: list[dict[str, Any]], budget: int) -> dict[str, Any] | None:
    """They lead a busy capture, unless someone sent probes through it or asked for windows."""
    flows, unlisted = digest.get("flows"), digest.get("unlisted_flows", 0)
    if flows is None or flows.is_empty():
        return None
    was_asked = any(
        path["windows"] or not (is_of_transfer(path) or path["headlines"][0]["kind"] == "unknown") for path in paths[:1]
    )
    return {
        "lead": is_busy(flows, unlisted) and not was_asked,
        "counts": f"{flow_counts(flows, unlisted)} {digest.get('event_counts', '')}".strip(),
        "listing": flow_listing(flows, budget),
    }


def _path(now: pl.DataFrame, digest: Digest) -> dict[str, Any]:
    if (windows := windows_of(now, digest)).height:  # an earlier release stored the advice
        now = now.with_columns(pl.col("reason").str.replace(*ONCE_WINDOWED, literal=True))
    headlines = now.filter(WHOLE_TRACE, headline=True).to_dicts()
    by_metric = {row["metric"]: row for row in reversed(headlines)}
    capacities = answer_of(by_metric["capacity"]), answer_of(by_metric["tight_capacity"])
    time_ns, dated_by = now.select("time_ns", "dated_by").row(0)
    when = wording.moment(time_ns // 10**9) if time_ns and time_ns > DATES_FROM_S * 10**9 else ""
    return {
        "verdict": _verdict(headlines[0]),
        "when": when if dated_by in (None, "trace") else f"{when}, going by {wording.dating(dated_by)}",
        "headlines": [by_metric[metric] | {"name": name} for metric, name in wording.names(*capacities).items()],
        "links": wording.links(*capacities),
        "methods": now.filter(WHOLE_TRACE, headline=False).to_dicts(),
        "figures": path_figures(now, digest) if digest["plots"] else [],
        "windows": window_listing(windows, _WINDOWS_BYTES) if windows.height else None,
    }


def _verdict(available: Row) -> str:
    path, amount = f"from {available['src']} to {available['dst']}", wording.value(answer_of(available))
    if available["kind"] == "unknown":
        return f"This trace cannot tell how much bandwidth is available {path}."
    return f"The path {path} has {'about ' * (available['kind'] == 'estimate')}{amount} available."
