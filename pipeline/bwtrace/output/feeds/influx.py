"""InfluxDB's line protocol: a point for each headline answer and window, at its own time."""

import re
from typing import Any

import polars as pl

from bwtrace.output.answers import plotted_rates
from bwtrace.output.feeds.metrics import OF_TRACE
from bwtrace.output.feeds.naming import PLAIN, Naming
from bwtrace.output.history import TAGS, as_series
from bwtrace.output.wording import printable

_TAGS = sorted((*TAGS, "metric", "span"))


def text(answers: pl.DataFrame, naming: Naming = PLAIN) -> str:
    span = pl.when("whole").then(pl.lit("trace")).otherwise(pl.lit("window"))
    return "".join(map(_line, as_series(answers, naming.by_file).with_columns(span=span).iter_rows(named=True)))


def _line(row: dict[str, Any]) -> str:
    tags = "".join(f",{name}={_tag(row[name])}" for name in _TAGS if row[name])
    more = ("file", "dated_by", *(OF_TRACE if row["whole"] and row["metric"] == "available" else ()))
    values = {"kind": row["kind"], **{f"{name}_bps": rate for name, rate in plotted_rates(row).items()}}
    values |= {name: row[name] for name in more if row[name] is not None}
    fields = ",".join(f"{name}={_field(value)}" for name, value in values.items())
    time = "" if row["at_ns"] is None else f" {row['at_ns']}"
    return f"bwtrace{tags} {fields}{time}\n"


def _field(value: str | float) -> str:
    return '"' + re.sub(r'(["\\])', r"\\\1", printable(value)) + '"' if isinstance(value, str) else repr(value)


def _tag(value: str) -> str:
    """The protocol has no way to write a new line, nor a backslash before a delimiter."""
    return re.sub(r"([,= ])", r"\\\1", re.sub(r"\\(?=[,= ]|$)", r"\\x5c", printable(value)))
