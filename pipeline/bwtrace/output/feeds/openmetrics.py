"""OpenMetrics with timestamps: every answer at its own time, to fill Prometheus's past with `promtool`.

Prometheus keeps up to three hours of samples in a log. When it starts, it discards whatever in that log is older than
the end of its newest block, of any metric. So a block must end before those hours, and newer answers are left out.
"""

from collections import defaultdict
from time import time_ns

import polars as pl

from bwtrace.output.answers import TIME_NS
from bwtrace.output.feeds import metrics
from bwtrace.output.feeds.naming import PLAIN, Naming
from bwtrace.output.history import TAGS, as_series, finest

_LIVE_HOURS = 3


def _is_past(at_ns: pl.Expr) -> pl.Expr:
    return at_ns < time_ns() - _LIVE_HOURS * 3600 * 10**9


def left_out(answers: pl.DataFrame) -> list[str]:
    """Says how many answers are too new for `text`."""
    if not (count := answers.filter(~_is_past(TIME_NS), headline=True, metric="available").height):
        return []
    return [
        f"left out {count:,} answer{'s' * (count > 1)} of the last {_LIVE_HOURS} hours or later, because Prometheus "
        "would lose its other metrics of that time; export again when they are older"
    ]


def text(answers: pl.DataFrame, naming: Naming = PLAIN) -> str:
    rows = as_series(answers, naming.by_file).with_columns(finest=finest(*TAGS)).filter(_is_past(pl.col("at_ns")))
    families: dict[metrics.Family, dict[str, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
    for row in rows.iter_rows(named=True):
        samples = [*(metrics.rates(row) if row["finest"] else ()), *(metrics.of_trace(row) if row["whole"] else ())]
        for family, labels, value in samples:
            families[family][labels][row["at_ns"] // 10**6] = value  # Prometheus keeps one a millisecond
    lines = []
    for family, series in sorted(families.items()):
        lines += family.heading()
        for labels, values in sorted(series.items()):
            lines += [f"{family.name}{labels} {value!r} {ms / 1000:.3f}" for ms, value in sorted(values.items())]
    return "\n".join([*lines, "# EOF", ""])
