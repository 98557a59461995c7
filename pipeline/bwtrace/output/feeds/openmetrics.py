"""OpenMetrics with timestamps: every answer at its own time, to fill Prometheus's past with `promtool`."""

from collections import defaultdict

import polars as pl

from bwtrace.output.feeds import metrics
from bwtrace.output.history import TAGS, as_series, finest


def text(answers: pl.DataFrame) -> str:
    rows = as_series(answers).drop_nulls("at_ns").with_columns(finest=finest(*TAGS))
    families: dict[metrics.Family, dict[str, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
    for row in rows.iter_rows(named=True):
        labels = metrics.labels(row)
        samples = [*(metrics.rates(row) if row["finest"] else ()), *(metrics.of_trace(row) if row["whole"] else ())]
        for family, value in samples:
            families[family][labels][row["at_ns"] // 10**6] = value  # Prometheus keeps one a millisecond
    lines = []
    for family, series in sorted(families.items()):
        lines += family.heading()
        for labels, values in sorted(series.items()):
            lines += [f"{family.name}{labels} {value!r} {ms / 1000:.3f}" for ms, value in sorted(values.items())]
    return "\n".join([*lines, "# EOF", ""])
