"""How far each method was from the truth, over all the traces of a batch that have one."""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.output import wording
from bwtrace.output.comparing.judged import by_method, by_trace
from bwtrace.tables.answer import HEADLINES, OWN

LIMITS = (0.02, 0.05, 0.1, 0.2, 0.5)  # where the table reads the distribution
HEADER = ("Method", "Estimates", "Bias", "Median", "Worst", *(f"≤{limit:.0%}" for limit in LIMITS))
EXPLANATION = (
    "An error is value / truth - 1. The bias is the median error, and the next two columns are the median and the "
    "largest size of the errors. The last columns are their cumulative distribution (CDF): the share of all the "
    f"traces on which a method's estimate is within each limit. {wording.TWO_LINKS}"
)
OWN_PROBES = "A search's method is judged on its own probes alone; --any-probes judges every method on every run."


def explanation(answers: pl.DataFrame) -> str:
    return f"{EXPLANATION} {OWN_PROBES}" if answers["own_probes"].count() else EXPLANATION


def percent(error: float | np.floating, sign: str = "") -> str:
    return f"{error:{sign}.1%}" if error < 10 else ">999%"


class Ranking(NamedTuple):
    metric: str
    traces: int
    errors: dict[str, list[float]]  # by method: bwtrace's own answer, then from the best to the worst
    chances: dict[str, int]  # by method: the traces on which it is judged

    @property
    def title(self) -> str:
        traces = f"{self.traces:,} trace{'s' * (self.traces > 1)}"
        return f"{wording.METRICS[self.metric]}: each method's error over {traces} with a truth"

    def rows(self) -> list[tuple[str, ...]]:
        rows = []
        for method, errors in self.errors.items():
            sizes, traces, figures = np.abs(errors), self.chances[method], [""] * (len(HEADER) - 2)
            if errors:
                spread = percent(np.median(errors), "+z"), percent(np.median(sizes)), percent(sizes.max())
                figures = [*spread, *(f"{np.sum(sizes <= limit) / traces:.0%}" for limit in LIMITS)]
            rows.append((method, f"{len(errors):,} of {traces:,}", *figures))
        return rows


def rankings(answers: pl.DataFrame) -> list[Ranking]:
    """For each rate that several traces have a truth of, or a single run of `compare`."""
    rows, fewest = by_trace(answers), 1 if answers["probing"].count() else 2
    found = (ranking(rows, metric) for metric in HEADLINES)
    return [each for each in found if each.traces >= fewest and any(each.errors.values())]


def ranking(rows: pl.DataFrame, metric: str) -> Ranking:
    """From the rows of `by_trace`. A method that answered under half of its traces ranks last."""
    rows, is_own = rows.filter(metric=metric), pl.col("method") == OWN
    searched = rows.filter("own_probes")["method"].implode()
    methods = by_method(rows).filter(pl.col("size").is_not_null() | is_own | pl.col("method").is_in(searched))
    ranked = methods.sort(~is_own, pl.col("errors").list.len() < pl.col("traces") / 2, "size", "method")
    errors, chances = (dict(ranked.select("method", column).rows()) for column in ("errors", "traces"))
    return Ranking(metric, rows["trace"].n_unique(), errors, chances)
