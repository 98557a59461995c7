"""Which answers count for a method, and the settings of the run that each is from."""

import json
from typing import Any

import polars as pl

from bwtrace.output.answers import TITLE, WHOLE_TRACE
from bwtrace.tables.answer import OWN

METHOD = pl.when("headline").then(pl.lit(OWN)).otherwise("estimator").alias("method")
COSTS = ("cost_bytes", "cost_packets", "cost_s")
RUN = ("source", "experiment", "settings", "probing", *COSTS, "trace")  # the columns that are alike in a trace's rows


def with_methods(answers: pl.DataFrame) -> pl.DataFrame:
    """The rows that have a truth, with their `method` and `trace`, and whether each is `judged`.

    A method whose search is in a comparison is judged on that alone, and no method on another's search.
    """
    rows = answers.with_columns(METHOD, trace=pl.struct(TITLE, "time_ns", "path"))
    has_search = pl.col("own_probes").any().over("experiment", "method")
    return rows.with_columns(judged=pl.col("own_probes").fill_null(~has_search)).filter(pl.col("truth_bps") > 0)


def by_trace(answers: pl.DataFrame) -> pl.DataFrame:
    """Each method's `error` on each trace. One with several variants counts by their median."""
    return (
        with_methods(answers)
        .filter(WHOLE_TRACE)
        .group_by(*RUN, "metric", "method", maintain_order=True)
        .agg(pl.median("value_bps", "truth_bps", "error"), pl.first("judged", "own_probes"))
    )


def by_method(rows: pl.DataFrame, *by: str) -> pl.DataFrame:
    """From rows of `by_trace`: the `errors` that count, and the `traces` on which the method had its chance."""
    judged = pl.col("judged")
    chances = pl.when(pl.col("own_probes").any()).then(judged.sum()).otherwise(pl.first("all") - (~judged).sum())
    every = pl.col("trace").n_unique()
    return (
        rows.with_columns(all=every.over(by) if by else every)
        .group_by("method", *by)
        .agg(
            errors=pl.col("error").filter(judged).drop_nulls().sort(),
            size=pl.col("error").filter(judged).abs().median(),
            traces=chances,
        )
    )


def settings_of(text: str | None) -> dict[str, Any]:
    return dict(json.loads(text or "{}"))


def is_of_probes(key: str) -> bool:
    return key.partition(".")[0] == "probes"


def with_settings(rows: pl.DataFrame) -> pl.DataFrame:
    """With a column for each swept key in place of `settings`. One that mixes numbers and words is text."""
    texts = rows["settings"].unique(maintain_order=True)
    settings, columns = list(map(settings_of, texts)), []
    for key in dict.fromkeys(key for one in settings for key in one):
        values = [one.get(key) for one in settings]
        if any(isinstance(value, str) for value in values):
            values = [None if value is None else str(value) for value in values]
        columns.append(pl.Series(key, values, strict=False))
    known = pl.DataFrame([texts, *columns])
    joined = rows.join(known, on="settings", how="left", nulls_equal=True, maintain_order="left").drop("settings")
    leading = ["source", *known.columns[1:]]
    return joined.select(*leading, pl.exclude(leading))
