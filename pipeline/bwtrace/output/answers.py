"""Many results as one flat table: what a dataset stores, and what feeds and reports are made from."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from bwtrace.tables.result import PathResult, Result
from bwtrace.tables.spool.long_tables import spooled
from bwtrace.tables.table import Column, Table

LABELS = ("source", "experiment", "link", "node")

# Spelled out rather than derived from `estimates`: these columns are stored, and must not follow it.
ANSWERS = Table(
    "answers",
    "one answer about one path of one trace, or an input that failed",
    (
        Column("source", pl.String, "The trace's name within the folder of the batch."),
        Column("experiment", pl.String, "Emulab's experiment, or the scenario that was compared.", True),
        Column("link", pl.String, "Its traced link.", True),
        Column("node", pl.String, "The node whose packets were traced on that link.", True),
        Column("time_ns", pl.Int64, "When the measurement ended, since 1970.", True),
        Column("path", pl.UInt32, "Rank of the path in its trace; 0 is the most informative.", True),
        Column("src", pl.String, "Sending host.", True),
        Column("dst", pl.String, "Receiving host.", True),
        Column("headline", pl.Boolean, "Whether this is bwtrace's own answer rather than one method's.", True),
        Column("metric", pl.String, "`available`, `capacity`, `tight_capacity` or `dispersion_rate`.", True),
        Column("hop", pl.UInt8, "The link after that many routers; null for the whole path.", True),
        Column("start_s", pl.Float64, "Start of the window on the receiver's clock; null for all.", True),
        Column("end_s", pl.Float64, "End of the window.", True),
        Column("kind", pl.String, "`estimate`, `bounds` or `unknown`.", True),
        Column("value_bps", pl.Float64, "The value of an estimate.", True),
        Column("low_bps", pl.Float64, "Lower limit.", True),
        Column("high_bps", pl.Float64, "Upper limit.", True),
        Column("truth_bps", pl.Float64, "The true rate, of a traced link or a simulated path.", True),
        Column("error", pl.Float64, "Value / truth - 1.", True),
        Column("estimator", pl.String, "The method.", True),
        Column("reason", pl.String, "Why there is no estimate, or what to know about it.", True),
        Column("failure", pl.String, "Why the input could not be analysed.", True),
        Column("label", pl.String, "The batch's `--label`.", True),
        Column("truth_from", pl.String, "`ns-file`, `departures`, `truth.json` or `simulation`.", True),
        Column("dated_by", pl.String, "Where the date in `time_ns` is from, as in the result's `date`.", True),
        Column("clock_offset_ns", pl.Int64, "What turns `start_s` and `end_s` into times since 1970.", True),
        Column("duration_s", pl.Float64, "From the path's first arrival to its last.", True),
        Column("bottleneck", pl.String, "Its kind, over the whole trace like the three columns below.", True),
        Column("queue_s", pl.Float64, "The delay that load added.", True),
        Column("rtt_s", pl.Float64, "The least round trip.", True),
        Column("loss", pl.Float64, "The share of the packets that were lost.", True),
        Column("settings", pl.String, "The values that `compare` swept, as a JSON object.", True),
    ),
)

WHOLE_TRACE = pl.col("start_s").is_null()
# When an answer holds: the end of its window, else of its trace. Float seconds are good to the microsecond.
TIME_NS = pl.coalesce(
    (pl.col("end_s") * 1e6).round().cast(pl.Int64) * 1000 + pl.col("clock_offset_ns").fill_null(0), "time_ns"
)
# What people are shown. Two labels may have traces of one name.
TITLE = pl.concat_str("label", "source", separator=": ", ignore_nulls=True)


def storable(name: str) -> str:
    """A file's name need not be Unicode; Parquet's strings must."""
    return name.encode(errors="backslashreplace").decode()


def answers_of(result: Result, source: str) -> pl.DataFrame:
    schema = ANSWERS.empty().select("path", "src", "dst", "duration_s", "bottleneck", "queue_s", "rtt_s", "loss").schema
    paths = pl.DataFrame(
        [(index, *_about(path)) for index, path in enumerate(result.paths) if path.in_full], schema, orient="row"
    )
    lasts = spooled(result.tables, "probes").grouped(["path"], pl.max("recv_ns", "send_ns"))
    ends = lasts.group_by("path").agg(time_ns=pl.coalesce(pl.max("recv_ns"), pl.max("send_ns")) + result.date.offset_ns)
    rows = result.tables["estimates"].join(paths.join(ends, on="path", how="left"), on="path", maintain_order="left")
    dated = rows.with_columns(dated_by=pl.lit(result.date.by), clock_offset_ns=result.date.offset_ns)
    return ANSWERS.conform(dated.with_columns(source=pl.lit(storable(source))))


def _about(path: PathResult) -> tuple[object, ...]:
    seen = path.observed
    loss = path.lost / path.packets if path.packets and path.loss_known else None
    return path.src, path.dst, seen.duration_s, path.bottleneck.kind, seen.queue_s, seen.rtt_s, loss


def with_truth(answers: pl.DataFrame, by_metric: Mapping[str, pl.Series | pl.Expr], origin: str | None) -> pl.DataFrame:
    """With the true rates beside the answers about the whole path."""
    truth = pl.col("truth_bps")
    choices = (pl.when(pl.col("hop").is_null(), metric=metric).then(rates) for metric, rates in by_metric.items())
    return answers.with_columns(truth_bps=pl.coalesce(choices).cast(pl.Float64)).with_columns(
        error=pl.when(truth > 0).then(pl.col("value_bps") / truth - 1),
        truth_from=pl.when(truth.is_not_null()).then(pl.lit(origin)),
    )


def newest(answers: pl.DataFrame, *by: str) -> pl.DataFrame:
    """The rows of the last measurement of each group."""
    return answers.filter(pl.col("time_ns").eq_missing(pl.col("time_ns").max().over(by)))


def plotted_rates(answer: Mapping[str, Any]) -> dict[str, float]:
    """Bounds go by other names than an estimate and its interval, so that no query takes one for the other."""
    low, high = ("low", "high") if answer["kind"] == "estimate" else ("at_least", "at_most")
    columns = {"value": "value_bps", low: "low_bps", high: "high_bps", "truth": "truth_bps"}
    return {name: answer[column] for name, column in columns.items() if answer[column] is not None}
