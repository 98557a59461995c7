"""The pipeline from end to end: files, probes, stages, estimates, result."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from bwtrace.estimators.patterns import patterns
from bwtrace.estimators.registry import ALL, Chosen, Methods, methods_of
from bwtrace.estimators.users.faults import warnings_of
from bwtrace.jobs.far_parts import far_apart
from bwtrace.jobs.flow_results import flow_causes, flows_table, with_flows
from bwtrace.jobs.inputs import Traces, read_traces
from bwtrace.jobs.link_files import as_link_trace
from bwtrace.jobs.record import recorded
from bwtrace.jobs.result_tables import result_tables
from bwtrace.jobs.stories import with_stories
from bwtrace.output.sentences import clause, worded_path
from bwtrace.passes.flows.others import add_probes
from bwtrace.passes.flows.store import FlowStore
from bwtrace.passes.paths import TimedPath
from bwtrace.passes.probes import timed_flows
from bwtrace.passes.staging.evidence import AssumedSize, PathEvidence
from bwtrace.passes.staging.stretches import arrivals_from
from bwtrace.passes.staging.timeline import observed
from bwtrace.read.formats import Trace
from bwtrace.read.logs.owping import ASSUMED_BYTES, LEAST_BYTES
from bwtrace.runtime.progress import report
from bwtrace.stages.passages import Arrivals
from bwtrace.tables.errors import UsageError
from bwtrace.tables.result import Clock, Coalescence, Observed, PathResult, Result
from bwtrace.tables.spool.spool import Spool
from bwtrace.tables.units import parse_rate, parse_time, whole_number
from bwtrace.timing.selection import Moment, Selection
from bwtrace.verdict.advice import advice
from bwtrace.verdict.causes.of_flows import with_causes
from bwtrace.verdict.comparison import disagreements, reordering, side_by_side
from bwtrace.verdict.decide import Verdict
from bwtrace.verdict.events.steps import LinkLevel, latest, levels
from bwtrace.verdict.flows.on_paths import by_path, with_verdicts
from bwtrace.verdict.flows.rows import judged_flows, worst_first
from bwtrace.verdict.hindrances import missed_by_capture
from bwtrace.verdict.judge import judge, trusted
from bwtrace.verdict.ranking import information
from bwtrace.verdict.series.long_transfers import by_stretches
from bwtrace.verdict.series.of_methods import method_series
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
        window: In seconds or as in `8s`; gives each path a `series` and a `method_series`.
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
    store, paths, (received, sender) = flows_in(trace, sent, warnings, src, dst, port, start, end, packet_size)
    packets = [part.table for part in received if part.holds == "packets"]
    result = result_of(
        paths(),
        warnings,
        methods=chosen,
        capacity_bps=capacity_bps,
        window_s=window_s,
        packets=packets,
        store=store,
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


def flows_in(
    trace: Traces,
    sent: Traces | None,
    warnings: list[str],
    src: str | None = None,
    dst: str | None = None,
    port: int | None = None,
    start: str | float | None = None,
    end: str | float | None = None,
    packet_size: int | None = None,
) -> tuple[FlowStore, Callable[[], list[TimedPath]], tuple[list[Trace], list[Trace]]]:
    """All flows, what gives the main paths, and what was read at the receiver and at the sender."""
    wanted = Selection(src, dst, port, *(None if time is None else Moment.parse(time) for time in (start, end)))
    read = read_traces(trace, sent, warnings)
    warnings += far_apart(read[0])
    received, sender = as_link_trace(*read, not wanted.names_hosts and port is None, warnings)
    return *timed_flows([_sized(part, packet_size, warnings) for part in received], sender, warnings, wanted), read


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
    store: FlowStore | None = None,
) -> Result:
    """Without a `store`, the flows are those of these paths."""
    if not store:
        add_probes(store := FlowStore(), [path.probes for path in paths], [])
    seen = judged_flows(store)
    of_paths = by_path(seen.flows)
    answered = [
        answer_for(path, evidence, warnings, methods, window_s, live)
        for path, evidence in staged(paths, capacity_bps, of_paths)
    ]
    answered.sort(key=lambda both: (bool(both[1].flows) or not both[1].adaptive, *information(both[0])), reverse=True)
    answers = [answer for answer, _ in answered]
    warnings += faults_of(answers).values()
    flows = with_verdicts(seen.flows, [(evidence.flows, answer) for answer, evidence in answered])
    flows, spells = with_causes(flows, seen.spells, store)
    flows = worst_first(flows)
    causes = flow_causes(flows)
    listed = with_stories(with_flows(answers, flows, causes, of_paths, store.streams()), flows, spells, seen.met, store)
    tables = result_tables(answered, packets, flows_table(flows, causes, answers), listed)
    return Result(paths=listed, warnings=warnings, unlisted_flows=store.unlisted, tables=tables)


def faults_of(paths: Sequence[PathResult]) -> dict[str, str]:
    return warnings_of(answer for path in paths for answer in (*path.estimates, *path.method_series))


def staged(
    paths: list[TimedPath],
    capacity_bps: float | None,
    flows: pl.DataFrame | None = None,
    only_those: bool = False,
) -> Iterator[tuple[TimedPath, PathEvidence]]:
    """Each path with its evidence. For a transfer, the other paths that carried data may be the cross traffic.

    `flows` has a row for each path that has any. With `only_those`, the others are left out.
    """
    for path in paths:
        own = None if flows is None else next(flows.filter(src=path.src, dst=path.dst).iter_rows(named=True), None)
        if own or not only_those:
            size = AssumedSize(ASSUMED_BYTES, LEAST_BYTES) if path.size_is_assumed else None
            evidence = PathEvidence.of(path.probes, path.adaptive, capacity_bps)
            yield path, replace(evidence, others=partial(_others, paths, path), assumed_size=size, flows=own)


def _others(paths: list[TimedPath], path: TimedPath, first_ns: int) -> tuple[Arrivals, ...]:
    others = (other.probes for other in paths if other is not path and other.src != path.dst)
    return tuple(filter(None, (arrivals_from(probes, first_ns) for probes in others)))


def answer_for(
    path: TimedPath,
    evidence: PathEvidence,
    warnings: list[str],
    methods: Methods,
    window_s: float | None = None,
    live: bool = False,
) -> tuple[PathResult, PathEvidence]:
    """With the evidence that the headlines rest on. What its flows tell is added by `with_stories`."""
    report("estimating")
    evidence, whole = by_stretches(evidence)
    believed, contradiction = trusted(evidence)
    if contradiction:
        warnings.append(
            f"{path.src} → {path.dst}: {clause(contradiction)}; the listed methods use it, "
            "but the headline answers do not"
        )
    if stepped := levels(believed):
        whole = latest(stepped)
    elif whole and contradiction:
        whole = by_stretches(believed)[1]
    seen = observed(path.probes)
    verdict = judge(believed, [*filter(None, [path.hindrance]), *missed_by_capture(seen.missed)], whole)
    answer = worded_path(_answer(path, evidence, believed, seen, verdict, stepped, methods, window_s, live))
    return answer, believed


def _answer(
    path: TimedPath,
    evidence: PathEvidence,
    believed: PathEvidence,
    seen: Observed,
    verdict: Verdict,
    stepped: list[LinkLevel],
    methods: Methods,
    window_s: float | None,
    live: bool,
) -> PathResult:
    """With codes, and no sentences yet."""
    estimates = side_by_side(evidence, methods, verdict.bottleneck.kind)
    return PathResult(
        src=path.src,
        dst=path.dst,
        packets=path.probes.height,
        lost=path.probes.sum(pl.col("lost")),
        timing=path.timing,
        patterns=patterns(evidence),
        available=verdict.answers["available"],
        capacity=verdict.answers["capacity"],
        tight_capacity=verdict.answers["tight_capacity"],
        estimates=estimates,
        series=series(believed, window_s, verdict.answers, stepped) if window_s else [],
        method_series=method_series(evidence, window_s, methods) if window_s else [],
        coalescence=Coalescence(False) if verdict.bottleneck.kind == "radio" else evidence.coalescence,
        clock=Clock(path.skew_ppm),
        notes=[],
        advice=[],
        note_codes=[*verdict.notes, *reordering(evidence), *disagreements(estimates, verdict)],
        advice_codes=advice(evidence, verdict, path.dst, live),
        bottleneck=verdict.bottleneck,
        observed=seen,
        events=[level.step for level in stepped if level.step],
    )
