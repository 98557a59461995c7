"""The pipeline from end to end: files, probes, stages, estimates, result."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from bwtrace.estimators.registry import ALL, Chosen, Methods, methods_of
from bwtrace.estimators.users.running import FAILED
from bwtrace.jobs.inputs import Traces, read_traces
from bwtrace.jobs.link_files import as_link_trace
from bwtrace.jobs.record import recorded
from bwtrace.jobs.result_tables import result_tables
from bwtrace.read.formats import Trace
from bwtrace.read.logs.owping import ASSUMED_BYTES, LEAST_BYTES
from bwtrace.runtime.progress import report
from bwtrace.stages.evidence import PathEvidence
from bwtrace.stages.timeline import observed
from bwtrace.tables.errors import UsageError
from bwtrace.tables.result import Clock, Coalescence, PathResult, Result
from bwtrace.tables.spool.spool import Spool
from bwtrace.tables.units import format_rate, parse_rate, parse_time, whole_number
from bwtrace.timing.paths import TimedPath
from bwtrace.timing.probes import timed_paths
from bwtrace.timing.selection import Moment, Selection
from bwtrace.verdict.advice import advice
from bwtrace.verdict.bottleneck import explanation
from bwtrace.verdict.check import contradiction
from bwtrace.verdict.comparison import disagreements, patterns, reordering, side_by_side
from bwtrace.verdict.headlines import verdict
from bwtrace.verdict.held_back import held_back
from bwtrace.verdict.hindrances import for_any_size, with_causes
from bwtrace.verdict.ranking import information
from bwtrace.verdict.series.spanning import allowing_for_change
from bwtrace.verdict.series.windows import series


def analyze(
    trace: Traces,
    *,
    sent: Traces | None = None,
    estimators: Chosen | None = (),
    capacity: str | float | None = None,
    window: str | float | None = None,
    src: str | None = None,
    dst: str | None = None,
    port: int | None = None,
    start: str | float | None = None,
    end: str | float | None = None,
    packet_size: int | None = None,
) -> Result:
    """Tell the available bandwidth and the capacity of each path in a trace.

    Args:
        trace: The receiver's capture, a log, or a table of packets or probes: a path, an open file or a frame. Several
            are parts of one. `-` is stdin.
        sent: The sender's capture of the same packets.
        estimators: Names of the methods to list; by default all that apply. An `Estimator` of your own is
            listed as well. The headlines are the same.
        capacity: The tight link's, in bit/s or as in `50M`, for the methods that need it.
        window: In seconds or as in `8s`; gives each path a `series`.
        src: Only the paths from this address, network or name.
        dst: Only the paths to it.
        port: Only the packets from or to this UDP or TCP port.
        start: Only what arrived from then on: seconds into the trace (`10`, `2min`) or since 1970, or an
            ISO 8601 date.
        end: Only what arrived before then.
        packet_size: The probes' size in IP bytes, for a log that does not say, as owping's.

    Raises:
        InputError: A file cannot be used.
        UsageError: An argument makes no sense.
    """
    chosen, capacity_bps, window_s = methods_of(estimators), given_rate(capacity), given_window(window)
    narrowed = {"src": src, "dst": dst, "port": port, "start": start, "end": end, "packet_size": packet_size}
    warnings: list[str] = []
    paths, (received, sender) = paths_in(trace, sent, warnings, src, dst, port, start, end, packet_size)
    packets = [part.table for part in received if part.holds == "packets"]
    result = result_of(
        paths,
        warnings,
        methods=chosen,
        capacity_bps=capacity_bps,
        window_s=window_s,
        packets=packets,
    )
    names = [method.name for method in chosen.named + chosen.own]
    return recorded(
        result, received, sender, {"estimators": names, "capacity": capacity_bps, "window": window_s} | narrowed
    )


def given_rate(rate: str | float | None) -> float | None:
    return None if rate is None else parse_rate(rate)


def given_window(window: str | float | None) -> float | None:
    window_s = None if window is None else parse_time(window)
    if window_s is not None and window_s < 1e-3:
        raise UsageError("a window must be at least 1 ms")
    return window_s


def paths_in(
    trace: Traces,
    sent: Traces | None,
    warnings: list[str],
    src: str | None = None,
    dst: str | None = None,
    port: int | None = None,
    start: str | float | None = None,
    end: str | float | None = None,
    packet_size: int | None = None,
) -> tuple[list[TimedPath], tuple[list[Trace], list[Trace]]]:
    """With what was read, at the receiver and at the sender."""
    wanted = Selection(src, dst, port, *(None if time is None else Moment.parse(time) for time in (start, end)))
    read = read_traces(trace, sent, warnings)
    received, sender = as_link_trace(*read, not wanted.names_hosts and port is None, warnings)
    return timed_paths([_sized(part, packet_size, warnings) for part in received], sender, warnings, wanted), read


def _sized(trace: Trace, size: int | None, warnings: list[str]) -> Trace:
    if size is None:
        if trace.size_is_assumed:
            warnings.append(
                f"{trace.name}: does not say how large its probes were, so {ASSUMED_BYTES} bytes are assumed; "
                f"give --packet-size, which for owping over IPv4 is its -s plus {LEAST_BYTES}"
            )
        return trace
    if not trace.size_is_assumed:
        raise UsageError(f"{trace.name} has its packets' sizes; leave out --packet-size")
    size = whole_number(size, 20, 65535, "a packet's size in bytes")
    sized = trace.table.view(lambda piece: piece.with_columns(size=pl.lit(size, pl.UInt32)))
    return replace(trace, table=sized, size_is_assumed=False)


def result_of(
    paths: list[TimedPath],
    warnings: list[str],
    *,
    methods: Methods = ALL,
    capacity_bps: float | None = None,
    window_s: float | None = None,
    packets: Sequence[Spool] = (),
    live: bool = False,
) -> Result:
    answered = [
        answer_for(path, PathEvidence.of(path.probes, path.adaptive, capacity_bps), warnings, methods, window_s, live)
        for path in paths
    ]
    answered.sort(key=lambda both: information(both[0]), reverse=True)
    tables = result_tables(answered, packets)
    return Result(paths=[answer for answer, _ in answered], warnings=warnings, tables=tables)


def answer_for(
    path: TimedPath,
    evidence: PathEvidence,
    warnings: list[str],
    methods: Methods,
    window_s: float | None = None,
    live: bool = False,
) -> tuple[PathResult, PathEvidence]:
    """With the evidence that the headlines rest on."""
    report("estimating")
    trusted = _trusted(path, evidence, warnings)
    answer = _answer(path, evidence, trusted, methods, window_s, live)
    failures = (f"{a.estimator} {a.reason}" for a in answer.estimates if (a.reason or "").startswith(FAILED))
    warnings += [failure for failure in failures if failure not in warnings]
    return answer, trusted


def _trusted(path: TimedPath, evidence: PathEvidence, warnings: list[str]) -> PathEvidence:
    """The evidence for the headlines: without the user's capacity, if the packets contradict it."""
    if not (given_bps := evidence.given_capacity_bps):
        return evidence
    alone = replace(evidence, given_capacity_bps=None)
    if not (why := contradiction(given_bps, verdict(alone))):
        return evidence
    warnings.append(
        f"{path.src} → {path.dst}: the packets contradict the given capacity of {format_rate(given_bps)}, as {why}; "
        "the listed methods use it, but the headline answers do not"
    )
    return alone


def _answer(
    path: TimedPath,
    evidence: PathEvidence,
    trusted: PathEvidence,
    methods: Methods,
    window_s: float | None,
    live: bool,
) -> PathResult:
    headlines, bottleneck = allowing_for_change(trusted, verdict(trusted)), explanation(trusted).bottleneck
    estimates, radio = side_by_side(evidence, methods, bottleneck), bottleneck.kind == "radio"
    told, causes = with_causes(evidence, headlines, path.hindrance)
    if path.size_is_assumed:
        told = for_any_size(told, ASSUMED_BYTES, LEAST_BYTES)
    return PathResult(
        src=path.src,
        dst=path.dst,
        packets=path.probes.height,
        lost=path.probes.sum(pl.col("lost")),
        timing=path.timing,
        patterns=patterns(evidence),
        available=told["available"],
        capacity=told["capacity"],
        tight_capacity=told["tight_capacity"],
        estimates=estimates,
        series=series(trusted, window_s, headlines) if window_s else [],
        coalescence=Coalescence(False) if radio else evidence.coalescence,
        clock=Clock(path.skew_ppm),
        notes=[*causes, *reordering(evidence), *disagreements(estimates, headlines, bottleneck)],
        advice=advice(evidence, headlines, bottleneck, path.dst, live),
        bottleneck=bottleneck,
        observed=observed(path.probes),
        held_back=held_back(evidence, bottleneck),
    )
