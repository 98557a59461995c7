"""How closely, and how late, each method's windows follow the true available bandwidth."""

import numpy as np
import polars as pl

from bwtrace.output.answers import WHOLE_TRACE
from bwtrace.output.comparing.costs import with_probes_label
from bwtrace.output.comparing.judged import RUN, with_methods
from bwtrace.output.comparing.method_errors import percent
from bwtrace.tables.answer import OWN
from bwtrace.tables.arrays import Floats

TITLE = "Available bandwidth: how each method's windows follow the truth"
HEADER = ("Method", "Estimates", "Error", "Lag")
EXPLANATION = (
    "The error is the mean size of the errors in a trace's windows. The lag is the delay at which the truth best fits "
    "a method's answers; there is none unless the truth moves and the answers follow it. Each is the median over the "
    "traces."
)

_FEWEST_WINDOWS = 6
_MOVES = 0.2  # the truth's range, over its mean; less may be the chance of the cross traffic
_LONGEST_LAG, _SHIFTS = 0.25, 400  # of the trace; and how many are tried
_FOLLOWS = 0.5  # the share of the answers' variance that the truth may leave unexplained


def windows_of(answers: pl.DataFrame) -> pl.DataFrame:
    """Each method's answer in each window that has a truth, at its middle `at_s`. Variants count by their median."""
    return (
        with_methods(answers)
        .filter(~WHOLE_TRACE, "judged", metric="available")
        .group_by(*RUN, "method", "start_s", "end_s", maintain_order=True)
        .agg(pl.median("value_bps", "truth_bps", "error"))
        .with_columns(at_s=(pl.col("start_s") + pl.col("end_s")) / 2)
        .sort("source", "at_s", maintain_order=True)
    )


def lag_s(at_s: Floats, values: Floats, truths: Floats) -> float | None:
    """`values` may have NaN. A constant bias is no lag, so it is taken out at each shift."""
    known = np.isfinite(values)
    if known.sum() < _FEWEST_WINDOWS or np.ptp(truths) < _MOVES * truths.mean():
        return None
    at_s = at_s - at_s[0]
    window_s = np.diff(at_s).min()
    steps = max(int(_SHIFTS * window_s / (_LONGEST_LAG * at_s[-1])), 1)  # for each window, so that no lag is among them
    shifts = np.arange(-steps, max(_LONGEST_LAG * at_s[-1] / window_s, 2) * steps + 1) * window_s / steps
    left = (values[known] - np.interp(at_s[known] - shifts[:, None], at_s, truths)).var(axis=1)
    best = int(left.argmin())
    follows = left[best] < _FOLLOWS * values[known].var() and best < len(shifts) - 1
    return float(shifts[best]) if follows else None


def tracked(answers: pl.DataFrame) -> pl.DataFrame:
    """A row for each trace and method: its `windows`, its `estimates` among them, their `error` and their `lag_s`."""
    series = "at_s", "value_bps", "truth_bps"
    rows = (
        windows_of(answers)
        .group_by(*RUN, "method", maintain_order=True)
        .agg(*series, windows=pl.len(), estimates=pl.count("error"), error=pl.col("error").abs().mean())
    )
    lags = [lag_s(*(np.array(column, float) for column in row)) for row in rows.select(series).iter_rows()]
    return rows.drop(series).with_columns(lag_s=pl.Series(lags, dtype=pl.Float64))


def tracking_rows(answers: pl.DataFrame) -> list[tuple[str, ...]]:
    """A method that ran on several kinds of probes has a row for each."""
    rows = named_apart(tracked(answers)).group_by("name", "method")
    methods = rows.agg(pl.sum("estimates", "windows"), pl.median("error", "lag_s")).drop_nulls("error")
    ranked = methods.sort(pl.col("method") != OWN, pl.col("estimates") < pl.col("windows") / 2, "error", "name")
    return [
        (name, f"{estimates:,} of {windows:,}", percent(error), "–" if lag is None else f"{lag:z.3g} s")
        for name, _, estimates, windows, error, lag in ranked.rows()
    ]


def named_apart(rows: pl.DataFrame) -> pl.DataFrame:
    """With a `name`: the method's, and that of the probes too if it ran on several kinds."""
    method, probes = pl.col("method"), pl.col("probes")
    longer = pl.when(probes.str.starts_with(method + " ")).then(probes).otherwise(pl.format("{} on {}", method, probes))
    several = probes.drop_nulls().n_unique().over("method") > 1
    return with_probes_label(rows).with_columns(name=pl.coalesce(pl.when(several).then(longer), method))
