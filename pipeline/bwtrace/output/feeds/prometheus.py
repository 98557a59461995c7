"""Prometheus's text format, for the node exporter's textfile collector: the newest answer of each path.

That collector refuses timestamps, so the time is a metric.
"""

from collections import defaultdict

import polars as pl

from bwtrace.output.feeds import metrics
from bwtrace.output.history import TAGS, as_series

_FAILED = metrics.Family("bwtrace_failed_inputs", "Inputs that could not be analysed.")


def text(answers: pl.DataFrame) -> str:
    rows = as_series(answers).unique([*TAGS, "metric"], keep="last", maintain_order=True)
    last = {(metrics.labels(row), row["metric"]): row for row in rows.iter_rows(named=True)}
    families: dict[metrics.Family, dict[str, float]] = defaultdict(dict)
    for (labels, _), row in sorted(last.items()):
        for family, value in (*metrics.rates(row), *metrics.of_trace(row)):
            families[family][labels] = value
    families[_FAILED][""] = answers["failure"].count()
    lines = []
    for family, samples in sorted(families.items()):
        lines += family.heading() + [f"{family.name}{labels} {value!r}" for labels, value in samples.items()]
    return "\n".join(lines) + "\n"
