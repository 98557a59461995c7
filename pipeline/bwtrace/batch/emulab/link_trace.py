"""A link's trace holds probes and cross traffic. The first go to the estimators; the second gives the truth."""

from dataclasses import replace

import polars as pl

from bwtrace.batch.emulab.departures import Departures, waits_between
from bwtrace.batch.emulab.link_rate import LinkRate, link_rate
from bwtrace.batch.emulab.truth import with_link_truth
from bwtrace.batch.finding.entries import Entry
from bwtrace.batch.job import Job, Options, TracedLink
from bwtrace.estimators.registry import methods_of
from bwtrace.jobs.analysis import result_of
from bwtrace.jobs.probe_choice import probe_filter
from bwtrace.jobs.record import recorded
from bwtrace.output.answers import answers_of
from bwtrace.passes.paths import TimedPath
from bwtrace.passes.probes import timed_paths
from bwtrace.passes.repairs.joining import ip_packets
from bwtrace.passes.selecting import with_port
from bwtrace.read.formats import Trace, read_capture
from bwtrace.tables.errors import InputError, NothingSelectedError
from bwtrace.tables.result import Result
from bwtrace.tables.spool.spool import Spool


def analyze_link(job: Job, link: TracedLink, options: Options) -> tuple[Result, pl.DataFrame]:
    """The result, and its answers with their truth."""
    if not job.received:
        raise InputError(str(job.sent[0].name), "has no .xmit file to go with it")
    warnings: list[str] = []
    xmit, recv = _read(job.received, warnings), _read(job.sent, warnings)
    left = _joined(xmit)
    entered = _joined(recv) if recv else left
    wanted = options.selection.through(*(trace.carriers for trace in xmit + recv))
    selected = wanted.paths(with_port(wanted, Spool.of(entered)).whole())
    if entered.height and not selected.height:
        raise NothingSelectedError(xmit[0].name)
    is_probe = probe_filter(selected, options.probes) & wanted.flows_of(selected)
    received, sent = (
        [Trace(side[0].name, Spool.of(packets.filter(is_probe)))] if side else []
        for side, packets in ((xmit, left), (recv, entered))
    )
    probes = entered.filter(is_probe)
    if probes.height and not received[0].table.height:
        raise InputError(received[0].name, "holds none of the probes that entered the link")
    paths = timed_paths(received, sent, warnings) if probes.height else []
    chosen = methods_of(options.chosen())
    result = result_of(paths, warnings, methods=chosen, capacity_bps=options.capacity_bps, window_s=options.window_s)
    result = recorded(result, xmit, recv, {})
    answers = answers_of(result, job.source)
    if not paths:
        return result, answers
    waits = waits_between(entered, left, link.shaping.delay_changes) if recv else _waits_of_probes(paths[0])
    departures = Departures.of(left, waits)
    rate = link_rate(link.shaping, departures, options.overhead_bytes)
    if rate.schedules:
        answers = with_link_truth(answers, rate, entered, is_probe, departures.origin_ns)
    doubts = rate.doubts + _about_truth(link, rate, answers)
    return replace(result, warnings=warnings + [f"{job.source}: {doubt}" for doubt in doubts]), answers


def _read(snapshots: tuple[Entry, ...], warnings: list[str]) -> list[Trace]:
    traces = []
    for entry in [entry for entry in snapshots if entry.size != 0] or snapshots:
        with entry.open() as stream:
            traces.append(read_capture(stream, warnings))
    return traces


def _joined(snapshots: list[Trace]) -> pl.DataFrame:
    """The IP packets in order of time. A file copied before its snapshot was taken repeats the snapshot's."""
    return ip_packets(snapshots, []).whole().drop("part", strict=False)


def _waits_of_probes(path: TimedPath) -> pl.DataFrame:
    """Without a .recv file, only the probes tell how long they waited."""
    return path.probes.whole().select(time_ns="recv_ns", wait_ns="delay_ns")


def _about_truth(link: TracedLink, rate: LinkRate, answers: pl.DataFrame) -> list[str]:
    """What the user should know about where the truth came from, or why there is none."""
    why = f"{link.why_no_rate}, so " if link.why_no_rate else ""
    if rate.known_from is None:
        return [f"{why}it has no truth; its own departures show no steady rate to use instead"]
    said = []
    if rate.known_from == "departures":
        said.append(f"{why}its truth rests on the rate at which its packets left back to back")
    elif link.is_archived:
        said.append("an archive holds no NS file, so its truth rests on today's, which may have changed since")
    unsure = answers.filter(headline=True, metric="available")["truth_bps"].null_count()
    if unsure and len(rate.schedules[0].changes_s):
        said.append(f"{unsure:,} of its answers have no truth, as it does not show when the link's rate changed")
    return said
