"""Many results as one flat table: what a dataset stores, and what feeds and reports are made from."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from bwtrace.tables.result import Result
from bwtrace.tables.spool.long_tables import spooled
from bwtrace.tables.table import Column, Table
from bwtrace.verdict.alarms import readings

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
        Column("trace_end_ns", pl.Int64, "The latest `time_ns` of the trace's paths.", True),
        Column("main", pl.Boolean, "False for a path of requests, ACKs or very little data.", True),
        Column("timing", pl.String, "Where the path's send times came from.", True),
        Column("packets", pl.Int64, "Those that were sent, lost ones included.", True),
        Column("throughput_bps", pl.Float64, "What arrived, over `duration_s`.", True),
        Column("median_queue_s", pl.Float64, "The delay that load added to the median packet.", True),
        Column("p95_rtt_s", pl.Float64, "The round trip that 5% of the packets exceeded.", True),
        Column("cause", pl.String, "Why a transfer went no faster; null for probes.", True),
        *(
            Column(f"held_{cause}_s", pl.Float64, "How long this cause held it back.", True)
            for cause in ("link", "rivals", "policer", "loss", "receiver", "sender", "application", "unknown")
        ),
        Column("outages", pl.UInt32, "How many there were; null if the trace could not show one.", True),
        Column("rate_changes", pl.UInt32, "The same of steps in the bottleneck's rate.", True),
        Column("bufferbloats", pl.UInt32, "The same of spells of bufferbloat.", True),
        Column("outage_s", pl.Float64, "How long the outages lasted.", True),
        Column("bufferbloat_s", pl.Float64, "How long the bufferbloat lasted.", True),
        *(
            Column(name.format(side), pl.Float64, "An end of that figure's spread within the trace.", True)
            for name in ("throughput_{}_bps", "queue_{}_s")
            for side in ("low", "high")
        ),
        Column("loss_clump", pl.Float64, "How many losses came at a time.", True),
        Column("probing", pl.String, "The pattern or search that `compare` sent.", True),
        Column(
            "own_probes",
            pl.Boolean,
            "True if this method's search sent the probes. False if another's did, so that the answer is not judged.",
            True,
        ),
        Column("cost_bytes", pl.Int64, "The IP bytes that a run of `compare` sent.", True),
        Column("cost_packets", pl.Int64, "The probes that it sent.", True),
        Column("cost_s", pl.Float64, "From its first probe until the sender knew of the last.", True),
    ),
)

WHOLE_TRACE = pl.col("start_s").is_null()
OTHER_PATHS = pl.col("headline").is_null() & pl.col("failure").is_null()  # the row for a busy capture's lesser ones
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
    seen = list(zip(result.paths, readings.of_paths(result.paths, result.tables["timeline"]), strict=True))
    paths = _typed([own for path, own in seen if path.in_full])
    lasts = spooled(result.tables, "probes").grouped(["path"], pl.max("recv_ns", "send_ns"))
    ends = lasts.group_by("path").agg(time_ns=pl.coalesce(pl.max("recv_ns"), pl.max("send_ns")) + result.date.offset_ns)
    rows = result.tables["estimates"].join(paths.join(ends, on="path", how="left"), on="path", maintain_order="left")
    if lesser := [own for path, own in seen if not path.in_full]:
        end_ns, lasted_s = rows.select(pl.max("time_ns", "duration_s")).row(0)
        other = {**readings.together(lesser), "time_ns": end_ns, "duration_s": lasted_s}
        rows = pl.concat([rows, _typed([other])], how="diagonal")
    dated = rows.with_columns(
        dated_by=pl.lit(result.date.by), clock_offset_ns=result.date.offset_ns, trace_end_ns=pl.max("time_ns")
    )
    return ANSWERS.conform(dated.with_columns(source=pl.lit(storable(source))))


def _typed(rows: list[readings.Readings]) -> pl.DataFrame:
    """With the columns that any row has, and `path`."""
    names = {"path"}.union(*rows)
    return pl.DataFrame(rows, {column.name: column.dtype for column in ANSWERS.columns if column.name in names})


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
