"""What `bwtrace.compare` returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import polars as pl

from bwtrace.output.answers import ANSWERS
from bwtrace.output.comparing import method_errors, tracking
from bwtrace.output.comparing.judged import COSTS, METHOD, by_trace, with_settings
from bwtrace.output.comparing.sweeps import sweeps
from bwtrace.tables.answer import HEADLINES
from bwtrace.tables.errors import UsageError
from bwtrace.tables.table import Column, Table
from bwtrace.tables.units import whole_number

if TYPE_CHECKING:
    import altair as alt

CHARTS = ("error-cdf", "cost", "tracking")

_OF_RUN = (
    Column("source", pl.String, "The run's name. A column for each swept key follows it."),
    *(column for column in ANSWERS.columns if column.name in ("probing", *COSTS)),
    Column("method", pl.String, "The method; `bwtrace` is the headline answer."),
)
ERRORS = Table(
    "Comparison.errors",
    "one method's answer about one rate, in a run on which it is judged",
    (
        *_OF_RUN,
        Column("metric", pl.String, "`available`, `capacity` or `tight_capacity`."),
        Column("value_bps", pl.Float64, "Its estimate; the median, for a method with several variants.", True),
        Column("truth_bps", pl.Float64, "The true rate, over the whole run."),
        Column("error", pl.Float64, "Value / truth - 1.", True),
    ),
)
TRACKING = Table(
    "Comparison.tracking",
    "how one method followed the available bandwidth, in a run on which it is judged",
    (
        *_OF_RUN,
        Column("windows", pl.UInt32, "The windows that have probes and a truth."),
        Column("estimates", pl.UInt32, "Those in which it gave an estimate."),
        Column("error", pl.Float64, "The mean size of the errors of those.", True),
        Column(
            "lag_s", pl.Float64, "The delay at which the truth fits them best, if it moved and they follow it.", True
        ),
    ),
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns. Each of its frames has a column for each swept key, such as `link[1].cross.rate`."""

    _rows: pl.DataFrame

    @cached_property
    def answers(self) -> pl.DataFrame:
        """The runs' rows of the dataset, each with its `method`."""
        return with_settings(self._rows.with_columns(METHOD))

    @cached_property
    def errors(self) -> pl.DataFrame:
        """A row for each run, method and rate."""
        return _as(ERRORS, by_trace(self._rows).filter("judged"))

    @cached_property
    def tracking(self) -> pl.DataFrame:
        """A row for each run and method that has windows."""
        return _as(TRACKING, tracking.tracked(self._rows))

    def chart(self, name: str, metric: str = "available", run: int = 0) -> "alt.LayerChart":
        """A plot as Altair's chart.

        Args:
            name: `error-cdf`, `cost`, `tracking`, or a swept key, for the error against it.
            metric: The rate whose errors are drawn.
            run: For `tracking`, which combination of the values other than the probes', counted from 0.
        """
        import altair as alt

        from bwtrace.output.report.charts.fitting import standing_alone
        from bwtrace.output.report.figures import of_truth

        if metric not in HEADLINES:
            raise UsageError(f"`metric` is one of {', '.join(HEADLINES)}, not {metric!r}")
        methods, ranking = of_truth.methods_in(self._rows), method_errors.ranking(by_trace(self._rows), metric)
        followed = list(of_truth.tracking_figures(self._rows)) if metric == "available" else []
        figures = {
            "error-cdf": of_truth.error_figure(ranking, methods) if any(ranking.errors.values()) else None,
            "cost": of_truth.cost_figure(self._rows, metric, methods),
            "tracking": followed[whole_number(run, 0, len(followed) - 1, "the run")] if followed else None,
            **{each.key: of_truth.swept_figure(each, methods) for each in sweeps(self._rows) if each.metric == metric},
        }
        if not (figure := figures.get(name) if isinstance(name, str) else None):
            drawn = ", ".join(known for known, found in figures.items() if found) or "none"
            raise UsageError(f"{name!r} is no plot of this comparison; it has: {drawn}")
        return alt.LayerChart.from_dict(standing_alone(figure), validate=False)

    def __repr__(self) -> str:
        runs, methods = self._rows["source"].n_unique(), self.errors.drop_nulls("error")["method"].n_unique()
        return f"<Comparison of {methods:,} methods in {runs:,} runs>"


def _as(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    return with_settings(table.conform(rows).with_columns(rows["settings"]))
