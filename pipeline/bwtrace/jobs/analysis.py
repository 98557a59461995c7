"""The pipeline from end to end: files, probes, stages, estimates, result."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from warnings import warn

import polars as pl

from bwtrace.estimators.interface import Estimator
from bwtrace.estimators.registry import named
from bwtrace.jobs.link_files import as_link_trace
from bwtrace.jobs.record import recorded
from bwtrace.jobs.result_tables import result_tables
from bwtrace.read import formats
from bwtrace.read.formats import Trace, read_trace
from bwtrace.read.logs.owping import ASSUMED_BYTES, LEAST_BYTES
from bwtrace.read.source import FileName
from bwtrace.runtime.progress import report
from bwtrace.stages.evidence import Evidence
from bwtrace.stages.timeline import observed
from bwtrace.tables.errors import UsageError
from bwtrace.tables.result import Clock, Coalescence, PathResult, Result
from bwtrace.tables.spool.spool import Spool
from bwtrace.tables.units import format_rate, parse_rate, parse_time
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
from bwtrace.verdict.series import allowing_for_change, series

Files = FileName | Sequence[FileName]


def analyze(
    trace: Files,
    *,
    sent: Files | None = None,
    estimators: str | Sequence[str] = (),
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
        trace: The receiver's capture or a table of probes; several files are parts of one. `-` is stdin.
        sent: The sender's capture of the same packets.
        estimators: Names of the methods to list; by default all that apply. The headlines are the same.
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
    asked = methods(estimators)
    capacity_bps = None if capacity is None else parse_rate(capacity)
    window_s = None if window is None else parse_time(window)
    if window_s is not None and window_s < 1e-3:
        raise UsageError("a window must be at least 1 ms")
    wanted = Selection(src, dst, port, *(None if time is None else Moment.parse(time) for time in (start, end)))
    warnings: list[str] = []
    received, sender = read = read_traces(trace, sent, warnings)
    packets = [part.table for part in received if part.holds == "packets"]
    received, sender = as_link_trace(received, sender, not wanted.names_hosts and port is None, warnings)
    paths = timed_paths([_sized(part, packet_size, warnings) for part in received], sender, warnings, wanted)
    result = result_of(paths, warnings, asked=asked, capacity_bps=capacity_bps, window_s=window_s, packets=packets)
    options = {"estimators": [method.name for method in asked], "capacity": capacity_bps, "window": window_s}
    narrowed = {"src": src, "dst": dst, "port": port, "start": start, "end": end, "packet_size": packet_size}
    return recorded(result, *read, options | narrowed)


def read_packets(capture: FileName) -> pl.DataFrame:
    """A capture's `packets` table, with a row for each frame.

    Args:
        capture: A pcap or pcapng file, plain or compressed. `-` is stdin.

    Raises:
        InputError: The file cannot be used. If a part of it can, a `UserWarning` says which.
    """
    problems: list[str] = []
    packets = formats.read_packets(capture, problems).whole()
    for problem in problems:
        warn(problem, stacklevel=2)
    return packets


def methods(names: str | Sequence[str]) -> list[Estimator]:
    listed = [name for given in ([names] if isinstance(names, str) else names) for name in given.split(",")]
    return list(dict.fromkeys(map(named, listed)))


def file_list(files: Files | None) -> list[FileName]:
    return list(files) if isinstance(files, Sequence) and not isinstance(files, str) else [files] if files else []


def _saved_probes(name: FileName) -> FileName:
    """A folder that `--out` made stands for its probes."""
    saved = Path(name, "probes.parquet") if isinstance(name, str | os.PathLike) else None
    return saved if saved and os.path.isfile(saved) else name  # noqa: PTH113 (Path.is_file raises on a long name)


def read_traces(trace: Files, sent: Files | None, warnings: list[str]) -> tuple[list[Trace], list[Trace]]:
    at_receiver, at_sender = [_saved_probes(name) for name in file_list(trace)], file_list(sent)
    if not at_receiver:
        raise UsageError("name at least one trace")
    names = at_receiver + at_sender
    if len({os.path.realpath(name) if isinstance(name, str | os.PathLike) else name for name in names}) < len(names):
        raise UsageError("the same file is named twice")
    return [read_trace(name, warnings) for name in at_receiver], [read_trace(name, warnings) for name in at_sender]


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
    if not 20 <= size <= 65535:
        raise UsageError(f"a packet has 20 to 65535 bytes, not {size}")
    sized = trace.table.view(lambda piece: piece.with_columns(size=pl.lit(size, pl.UInt32)))
    return replace(trace, table=sized, size_is_assumed=False)


def result_of(
    paths: list[TimedPath],
    warnings: list[str],
    *,
    asked: Sequence[Estimator] = (),
    capacity_bps: float | None = None,
    window_s: float | None = None,
    packets: Sequence[Spool] = (),
    live: bool = False,
) -> Result:
    answered = []
    for path in paths:
        evidence = Evidence.of(path.probes, path.adaptive, capacity_bps)
        report("estimating")
        answered.append((_answer(path, evidence, _trusted(path, evidence, warnings), asked, window_s, live), evidence))
    answered.sort(key=lambda both: _information(both[0]), reverse=True)
    tables = result_tables(answered, packets)
    return Result(paths=[answer for answer, _ in answered], warnings=warnings, tables=tables)


def _trusted(path: TimedPath, evidence: Evidence, warnings: list[str]) -> Evidence:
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
    evidence: Evidence,
    trusted: Evidence,
    asked: Sequence[Estimator],
    window_s: float | None,
    live: bool,
) -> PathResult:
    headlines, bottleneck = allowing_for_change(trusted, verdict(trusted)), explanation(trusted).bottleneck
    estimates, radio = side_by_side(evidence, asked, bottleneck), bottleneck.kind == "radio"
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


def _information(path: PathResult) -> tuple[bool, ...]:
    """Paths that tie keep their order, which is by bytes."""
    return (
        path.available.kind == "estimate",
        "rate sweep" in path.patterns,
        path.capacity.kind == "estimate",
        path.timing not in ("none", "sender"),
    )
