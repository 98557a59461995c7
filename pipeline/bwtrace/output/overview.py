"""A batch at a glance: a row for each trace, about its most informative path."""

from typing import Any

import polars as pl

from bwtrace.output import wording
from bwtrace.output.answers import WHOLE_TRACE, newest
from bwtrace.tables.answer import Answer
from bwtrace.tables.units import format_rate


def answer_of(row: dict[str, Any]) -> Answer:
    return Answer(**{name: row[name] for name in ("kind", "value_bps", "low_bps", "high_bps", "estimator", "reason")})


def overview(answers: pl.DataFrame) -> pl.DataFrame:
    """The newest available bandwidth of each source, with its `capacity` as a struct."""
    first = newest(answers.filter(WHOLE_TRACE, headline=True, path=0), "source")
    capacity = first.filter(metric="capacity").select("source", capacity=pl.struct(pl.all()))
    return first.filter(metric="available").join(capacity, on="source").sort("source")


def datings(answers: pl.DataFrame) -> list[str]:
    """Says which traces got their dates from elsewhere."""
    undated = answers.filter(pl.col("dated_by") != "trace").unique(["dated_by", "source"], maintain_order=True)
    return [
        f"{names[0]}{f' and {len(names) - 1:,} more' * (len(names) > 1)}: the times are no dates, so "
        f"{wording.dating(dated_by)} is used"
        for dated_by, names in undated.group_by("dated_by", maintain_order=True).agg("source").rows()
    ]


def interval(row: dict[str, Any]) -> str:
    return wording.interval(answer_of(row))


def truth(row: dict[str, Any]) -> str:
    return "" if row["truth_bps"] is None else format_rate(row["truth_bps"])


def error(row: dict[str, Any]) -> str:
    return "" if row["error"] is None else f"{row['error']:+z.1%}"
