"""What each way of probing cost, and each method's error at that cost."""

import polars as pl

from bwtrace.output.comparing.judged import COSTS, by_method, by_trace, is_of_probes, settings_of
from bwtrace.output.comparing.sweeps import labels
from bwtrace.tables.answer import OWN
from bwtrace.tables.units import format_bytes, format_time

TITLE = "What a run cost, at the median"
HEADER = ("Probes", "Runs", "Sent", "Packets", "Time")

_NAMES = ("probes.search", "probes.pattern")


def with_probes_label(rows: pl.DataFrame) -> pl.DataFrame:
    """With `probes`: the pattern or search, and those of its keys that were swept."""
    runs = rows.select("probing", "settings").unique(maintain_order=True)
    settings, words = list(map(settings_of, runs["settings"])), [[name] for name in runs["probing"]]
    for key in dict.fromkeys(key for one in settings for key in one if is_of_probes(key) and key not in _NAMES):
        values = list(dict.fromkeys(one[key] for one in settings if key in one))
        shown = dict(zip(values, labels(key, values), strict=True))
        for one, own in zip(settings, words, strict=True):
            if key == "probes" and key in one:
                own += [word for word in shown[one[key]].split() if word != own[0]]
            elif key in one:
                own.append(f"{key.rpartition('.')[2]}={shown[one[key]]}")
    named = runs.with_columns(probes=pl.Series([own[0] and " ".join(own) for own in words], dtype=pl.String))
    return rows.join(named, on=runs.columns, how="left", nulls_equal=True, maintain_order="left")


def _costs(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.unique("source").group_by("probes").agg(pl.len(), pl.median(*COSTS)).sort("cost_bytes", "probes")


def cost_rows(answers: pl.DataFrame) -> list[tuple[str, ...]]:
    costs = _costs(with_probes_label(answers.drop_nulls("cost_bytes").unique("source")))
    return [
        (probes, f"{runs:,}", format_bytes(sent), f"{packets:,.0f}", format_time(seconds))
        for probes, runs, sent, packets, seconds in costs.rows()
    ]


def errors_by_cost(answers: pl.DataFrame, metric: str) -> pl.DataFrame:
    """The median `size` of the error of each `method` on each kind of `probes` where it mostly answered, and costs."""
    rows = with_probes_label(by_trace(answers.drop_nulls("cost_bytes")).filter(metric=metric))
    answered = pl.col("errors").list.len() >= pl.max_horizontal(pl.col("traces") / 2, 1)
    points = by_method(rows, "probes").filter(answered).join(_costs(rows), on="probes")
    return points.sort(pl.col("method") != OWN, "method", "cost_bytes", "probes")
