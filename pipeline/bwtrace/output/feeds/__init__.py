"""The headline answers in the formats of dashboards. A new feed is a file and a line here."""

from collections.abc import Callable

import polars as pl

from bwtrace.output.feeds import csv, influx, openmetrics, prometheus
from bwtrace.tables.errors import UsageError

Feed = Callable[[pl.DataFrame], str]  # from the answers table

FEEDS: dict[str, Feed] = {
    "prometheus": prometheus.text,
    "influx": influx.text,
    "csv": csv.text,
    "openmetrics": openmetrics.text,
}


def named(name: str) -> Feed:
    if name not in FEEDS:
        raise UsageError(f"{name!r} is not a format; choose from {', '.join(FEEDS)}")
    return FEEDS[name]
