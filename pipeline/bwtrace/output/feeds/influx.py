"""InfluxDB's line protocol: a point for each headline answer and window, at its own time."""

import re
from typing import Any

import polars as pl

from bwtrace.output.answers import LABELS, TIME_NS, WHOLE_TRACE, plotted_rates
from bwtrace.output.wording import printable

_TAGS = sorted((*LABELS, "src", "dst", "metric", "span"))


def text(answers: pl.DataFrame) -> str:
    span = pl.when(WHOLE_TRACE).then(pl.lit("trace")).otherwise(pl.lit("window"))
    rows = answers.filter(headline=True).with_columns(span=span, time_ns=TIME_NS)
    return "".join(map(_line, rows.iter_rows(named=True)))


def _line(row: dict[str, Any]) -> str:
    tags = "".join(f",{name}={_tag(row[name])}" for name in _TAGS if row[name])
    fields = "".join(f",{name}_bps={rate!r}" for name, rate in plotted_rates(row).items())
    time = "" if row["time_ns"] is None else f" {row['time_ns']}"
    return f'bwtrace{tags} kind="{row["kind"]}"{fields}{time}\n'


def _tag(value: str) -> str:
    """The protocol has no way to write a new line, nor a backslash before a delimiter."""
    return re.sub(r"([,= ])", r"\\\1", re.sub(r"\\(?=[,= ]|$)", r"\\x5c", printable(value)))
