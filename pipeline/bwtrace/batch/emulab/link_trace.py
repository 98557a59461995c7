"""A link's trace holds probes and cross traffic. The first go to the estimators; the second gives the truth."""

import numpy as np
import polars as pl

from bwtrace.batch.entries import Entry
from bwtrace.batch.job import Job, Link, Options
from bwtrace.jobs.analysis import methods, result_of
from bwtrace.jobs.probe_choice import probe_filter
from bwtrace.output.answers import answers_of
from bwtrace.read.formats import Trace, read_packets
from bwtrace.tables.errors import InputError
from bwtrace.tables.result import Result
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.probes import timed_paths
from bwtrace.timing.repairs.joining import ip_packets


def analyze_link(job: Job, link: Link, options: Options) -> tuple[Result, pl.DataFrame]:
    """The result, and its answers with their truth."""
    if not job.received:
        raise InputError(str(job.sent[0].name), "has no .xmit file to go with it")
    warnings: list[str] = []
    left = _joined(job.received, warnings)
    entered = _joined(job.sent, warnings) if job.sent else left
    is_probe = probe_filter(entered, options.probes)
    received, sent = (
        [Trace(str(side[0].name), Spool.of(packets.filter(is_probe)))] if side else []
        for side, packets in ((job.received, left), (job.sent, entered))
    )
    probes = entered.filter(is_probe)
    if probes.height and not received[0].table.height:
        raise InputError(received[0].name, "holds none of the probes that entered the link")
    paths = timed_paths(received, sent, warnings) if probes.height else []
    if paths and link.why_no_rate:
        warnings.append(f"{job.source}: has no truth, because {link.why_no_rate}")
    asked = methods(options.estimators)
    result = result_of(paths, warnings, asked=asked, capacity_bps=options.capacity_bps, window_s=options.window_s)
    answers = answers_of(result, job.source)
    if paths and link.rate_bps:
        answers = _with_truth(answers, link.rate_bps, entered, is_probe)
    return result, answers


def _joined(snapshots: tuple[Entry, ...], warnings: list[str]) -> pl.DataFrame:
    """The IP packets in order of time. A file copied before its snapshot was taken repeats the snapshot's."""
    traces = []
    for entry in [entry for entry in snapshots if entry.size != 0] or snapshots:
        with entry.open() as stream:
            traces.append(Trace(str(entry.name), read_packets(stream, warnings)))
    return ip_packets(traces, []).whole().drop("part", strict=False)


def _with_truth(answers: pl.DataFrame, rate_bps: float, entered: pl.DataFrame, is_probe: pl.Expr) -> pl.DataFrame:
    """Available is the link's rate less the cross traffic that it was offered while the probes ran."""
    cross, probes = entered.filter(~is_probe), entered.filter(is_probe)
    times, bits = cross["time_ns"].to_numpy(), np.append(0, 8.0 * np.cumsum(cross["ip_size"].to_numpy()))
    first, last = probes["time_ns"][0], probes["time_ns"][-1]
    start, end = (
        (answers[name] * 1e9).cast(pl.Int64).fill_null(whole).clip(first, last).to_numpy()
        for name, whole in (("start_s", first), ("end_s", last))
    )
    offered = bits[np.searchsorted(times, end)] - bits[np.searchsorted(times, start)]
    spare = rate_bps - offered * 1e9 / np.where(end > start, end - start, np.nan)
    metric, truth = pl.col("metric"), pl.col("truth_bps")
    return answers.with_columns(
        truth_bps=pl.coalesce(
            pl.when(pl.col("hop").is_null(), metric == "available").then(pl.Series(spare, nan_to_null=True).clip(0)),
            pl.when(pl.col("hop").is_null(), metric.is_in(["capacity", "tight_capacity"])).then(rate_bps),
        )
    ).with_columns(error=pl.when(truth > 0).then(pl.col("value_bps") / truth - 1))
