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
_OMISSIONS = {"openmetrics": openmetrics.left_out}


def omissions(name: str, answers: pl.DataFrame) -> list[str]:
    """What to tell the user of the answers that this feed does not hold."""
    return _OMISSIONS[name](answers) if name in _OMISSIONS else []


def named(name: str) -> Feed:
    if name not in FEEDS:
        raise UsageError(f"{name!r} is not a format; choose from {', '.join(FEEDS)}")
    return FEEDS[name]
