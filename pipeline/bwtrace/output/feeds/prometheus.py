"""Prometheus's text format, for the node exporter's textfile collector: the newest answer of each path.

That collector refuses timestamps, so the time is a metric. Prometheus's naming rules want bytes, not bits.
"""

from collections import defaultdict
from typing import Any

import polars as pl

from bwtrace.output import wording
from bwtrace.output.answers import LABELS, plotted_rates

_PARTS = {
    "value": ("", "estimate"),
    "low": ("_low", "lower end of the estimate's 95% interval"),
    "high": ("_high", "upper end of the estimate's 95% interval"),
    "at_least": ("_at_least", "lower bound, where there is no estimate"),
    "at_most": ("_at_most", "upper bound, where there is no estimate"),
    "truth": ("_truth", "truth, from the link's trace and configured rate"),
}
_MEASURED = ("bwtrace_measured_timestamp_seconds", "When the path's newest measurement ended.")
_FAILED = ("bwtrace_failed_inputs", "Inputs that could not be analysed.")


def text(answers: pl.DataFrame) -> str:
    in_order = answers.filter(headline=True).sort("time_ns", "end_s", maintain_order=True)
    rows = in_order.unique([*LABELS, "src", "dst", "metric"], keep="last", maintain_order=True)
    last = {(_labels(row), row["metric"]): row for row in rows.iter_rows(named=True)}
    families: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for (labels, metric), row in sorted(last.items()):
        for name, rate_bps in plotted_rates(row).items():
            suffix, meaning = _PARTS[name]
            family = f"bwtrace_{metric}{suffix}_bytes_per_second", f"{wording.METRICS[metric]}, IP layer: {meaning}."
            families[family][labels] = rate_bps / 8
        if row["time_ns"] is not None:
            families[_MEASURED][labels] = row["time_ns"] / 1e9
    families[_FAILED][""] = answers["failure"].count()
    lines = []
    for (name, meaning), samples in sorted(families.items()):
        lines += [f"# HELP {name} {meaning}", f"# TYPE {name} gauge"]
        lines += [f"{name}{labels} {value!r}" for labels, value in samples.items()]
    return "\n".join(lines) + "\n"


def _labels(row: dict[str, Any]) -> str:
    """All of them, empty or not: the samples of one metric must have the same labels."""
    values = {name: wording.printable(row[name] or "") for name in (*LABELS, "src", "dst")}
    escapes = str.maketrans({"\\": r"\\", '"': r"\""})
    return "{" + ",".join(f'{name}="{value.translate(escapes)}"' for name, value in values.items()) + "}"
