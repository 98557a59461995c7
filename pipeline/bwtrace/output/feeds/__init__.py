"""The headline answers in the formats of dashboards. A new feed is a file and a line here."""

from typing import Protocol

import polars as pl

from bwtrace.output.feeds import csv, influx, openmetrics, prometheus
from bwtrace.output.feeds.naming import PLAIN, Naming
from bwtrace.tables.errors import UsageError


class Feed(Protocol):
    def __call__(self, answers: pl.DataFrame, naming: Naming = PLAIN, /) -> str: ...


FEEDS: dict[str, Feed] = {
    "prometheus": prometheus.text,
    "influx": influx.text,
    "csv": csv.text,
    "openmetrics": openmetrics.text,
}
_OMISSIONS = {"openmetrics": openmetrics.left_out, "prometheus": prometheus.left_out}


def omissions(name: str, answers: pl.DataFrame) -> list[str]:
    """What to tell the user of the answers that this feed does not hold."""
    return _OMISSIONS[name](answers) if name in _OMISSIONS else []


def named(name: str) -> Feed:
    if name not in FEEDS:
        raise UsageError(f"{name!r} is not a format; choose from {', '.join(FEEDS)}")
    return FEEDS[name]
