"""Prometheus's text format, for the node exporter's textfile collector: the newest answer of each path.

That collector refuses timestamps, so the time is a metric.
"""

from collections import defaultdict

import polars as pl

from bwtrace.output.feeds import metrics
from bwtrace.output.feeds.naming import PLAIN, Naming
from bwtrace.output.history import TAGS, as_series, current

_FAILED = metrics.Family("bwtrace_failed_inputs", "Inputs that could not be analysed.")


def left_out(answers: pl.DataFrame) -> list[str]:
    """Says how many paths `text` no longer holds."""
    series = as_series(answers)
    if not (count := series.n_unique(TAGS) - current(series).n_unique(TAGS)):
        return []
    return [f"left out {count:,} path{'s' * (count > 1)} that only earlier busy captures had"]


def text(answers: pl.DataFrame, naming: Naming = PLAIN) -> str:
    families: dict[metrics.Family, dict[str, float]] = defaultdict(dict)
    for row in current(as_series(answers, naming.by_file)).iter_rows(named=True):
        for family, labels, value in (*metrics.rates(row), *metrics.of_trace(row)):
            families[family][labels] = value
    families[_FAILED][metrics.labels(dataset=naming.dataset)] = answers["failure"].count()
    lines = []
    for family, samples in sorted(families.items()):
        lines += family.heading() + [f"{family.name}{labels} {value!r}" for labels, value in sorted(samples.items())]
    return "\n".join(lines) + "\n"
