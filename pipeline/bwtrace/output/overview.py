"""A batch at a glance: a row for each trace, about its most informative path."""

from typing import Any

import polars as pl
from rich.console import Console

from bwtrace.output import wording
from bwtrace.output.answers import WHOLE_TRACE, newest
from bwtrace.output.terminal import print_table
from bwtrace.tables.answer import Answer
from bwtrace.tables.units import format_rate

_PRINTED, _UNFOLDED = 40, 10_000


def answer_of(row: dict[str, Any]) -> Answer:
    return Answer(**{name: row[name] for name in ("kind", "value_bps", "low_bps", "high_bps", "estimator", "reason")})


def overview(answers: pl.DataFrame) -> pl.DataFrame:
    """The newest available bandwidth of each source, with its `capacity` as a struct."""
    first = newest(answers.filter(WHOLE_TRACE, headline=True, path=0), "source")
    capacity = first.filter(metric="capacity").select("source", capacity=pl.struct(pl.all()))
    return first.filter(metric="available").join(capacity, on="source").sort("source")


def interval(row: dict[str, Any]) -> str:
    return wording.rate_range(row["low_bps"], row["high_bps"]) if row["kind"] == "estimate" else ""


def truth(row: dict[str, Any]) -> str:
    return "" if row["truth_bps"] is None else format_rate(row["truth_bps"])


def error(row: dict[str, Any]) -> str:
    return "" if row["error"] is None else f"{row['error']:+z.1%}"


def print_overview(answers: pl.DataFrame, out: Console) -> None:
    rows = overview(answers)
    if rows.is_empty():
        return
    if not out.is_terminal:
        out.width = _UNFOLDED  # a line a trace, for grep
    header = ("Source", "Path", "Available", "95% interval", "Truth", "Error")[: 6 if rows["truth_bps"].count() else 4]
    cells = (
        (r["source"], f"{r['src']} → {r['dst']}", wording.value(answer_of(r)), interval(r), truth(r), error(r))
        for r in rows.head(_PRINTED).iter_rows(named=True)
    )
    print_table(out, (row[: len(header)] for row in cells), header, indent=0)
    if rows.height > _PRINTED:
        out.print(f"and {rows.height - _PRINTED:,} more; `bwtrace report` and `bwtrace export` give them all")
