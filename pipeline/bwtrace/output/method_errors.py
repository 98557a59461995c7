"""How far each method was from the truth, over all the traces of a batch that have one."""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.output import wording
from bwtrace.output.answers import TITLE, WHOLE_TRACE
from bwtrace.tables.answer import HEADLINES, OWN

LIMITS = (0.02, 0.05, 0.1, 0.2, 0.5)  # where the table reads the distribution
HEADER = ("Method", "Estimates", "Bias", "Median", "Worst", *(f"≤{limit:.0%}" for limit in LIMITS))
EXPLANATION = (
    "An error is value / truth - 1. The bias is the median error, and the next two columns are the median and the "
    "largest size of the errors. The last columns are their cumulative distribution (CDF): the share of all the "
    f"traces on which a method's estimate is within each limit. {wording.TWO_LINKS}"
)


def percent(error: float | np.floating, sign: str = "") -> str:
    return f"{error:{sign}.1%}" if error < 10 else ">999%"


class Comparison(NamedTuple):
    metric: str
    traces: int
    errors: dict[str, list[float]]  # by method: bwtrace's own answer, then from the best to the worst

    @property
    def title(self) -> str:
        return f"{wording.METRICS[self.metric]}: each method's error over {self.traces:,} traces with a truth"

    def rows(self) -> list[tuple[str, ...]]:
        rows = []
        for method, errors in self.errors.items():
            sizes, figures = np.abs(errors), [""] * (len(HEADER) - 2)
            if errors:
                spread = percent(np.median(errors), "+z"), percent(np.median(sizes)), percent(sizes.max())
                figures = [*spread, *(f"{np.sum(sizes <= limit) / self.traces:.0%}" for limit in LIMITS)]
            rows.append((method, f"{len(errors):,} of {self.traces:,}", *figures))
        return rows


def by_trace(answers: pl.DataFrame) -> pl.DataFrame:
    """Each `method`'s `error` on each `trace` that has a truth. One with several variants counts by their median."""
    method = pl.when("headline").then(pl.lit(OWN)).otherwise("estimator")
    return (
        answers.filter(WHOLE_TRACE, pl.col("truth_bps") > 0)
        .group_by("experiment", "settings", "metric", method.alias("method"), trace=pl.struct(TITLE, "time_ns", "path"))
        .agg(pl.median("error"))
    )


def comparisons(answers: pl.DataFrame) -> list[Comparison]:
    """For each rate that several traces have a truth of. A method that answered under half of them ranks last."""
    rows, found = by_trace(answers), []
    for metric in HEADLINES:
        own = rows.filter(metric=metric)
        traces, error = own["trace"].n_unique(), pl.col("error")
        methods = own.group_by("method").agg(error.drop_nulls().sort(), size=error.abs().median())
        methods = methods.filter(pl.col("size").is_not_null() | (pl.col("method") == OWN))
        ranked = methods.sort(pl.col("method") != OWN, error.list.len() < traces / 2, "size", "method")
        if traces > 1 and own["error"].count():
            found.append(Comparison(metric, traces, dict(ranked.select("method", "error").rows())))
    return found
