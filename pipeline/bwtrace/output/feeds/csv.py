"""A row for each headline answer and window, for spreadsheets and scripts."""

import re

import polars as pl

from bwtrace.output.answers import TIME_NS
from bwtrace.output.feeds.metrics import OF_TRACE
from bwtrace.output.feeds.naming import PLAIN, Naming
from bwtrace.output.wording import printable

_COLUMNS = (
    "source", "experiment", "link", "node", "time", "src", "dst", "metric", "start_s", "end_s", "kind",
    "value_bps", "low_bps", "high_bps", "truth_bps", "error", "estimator", "reason",
    "label", "dated_by", *OF_TRACE,
)  # fmt: skip
_ODD = r"[^ -~]|[=+\-@]"  # what a cell that needs care has


def text(answers: pl.DataFrame, _: Naming = PLAIN) -> str:
    time = pl.from_epoch(TIME_NS, "ns").dt.strftime("%Y-%m-%dT%H:%M:%S%.3fZ")
    return as_csv(answers.filter(headline=True).with_columns(time=time).select(_COLUMNS))


def as_csv(rows: pl.DataFrame) -> str:
    texts = [column for column in rows if column.dtype == pl.String]
    cells = [
        column.replace({name: _cell(name) for name in column.filter(column.str.contains(_ODD)).unique()})
        for column in texts
    ]
    return rows.with_columns(cells).write_csv(float_scientific=False)


def _cell(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, and may also split one at a semicolon."""
    return re.sub(r'(^|;)(?=[ "]*[=+\-@])', r"\1'", printable(name))
