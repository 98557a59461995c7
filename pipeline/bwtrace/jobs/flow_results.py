"""The table of flows as a result holds it: with sentences, and as each path's `flows`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from bwtrace.output.sentences import capitalised, clause, explained, worded
from bwtrace.read.captures.network import TCP
from bwtrace.tables.reason import Reason
from bwtrace.tables.result import LEAVING, Cause, Clock, Coalescence, Flow, Observed, PathResult, Stream
from bwtrace.tables.schemas import FLOWS, HOSTS
from bwtrace.timing.chatter import IS_SERVICE, without_chatter
from bwtrace.verdict.causes.evidence import evidence
from bwtrace.verdict.flows.on_paths import CAPACITY, capacity_answer, from_flows
from bwtrace.verdict.flows.rows import PROTOCOLS
from bwtrace.verdict.hindrances import missed_by_capture

_PROTOCOLS = {name: number for number, name in PROTOCOLS.items()}
_PLAIN = [name for name in Flow.__dataclass_fields__ if name not in ("cause", "capacity", "streams")]


def flow_causes(flows: pl.DataFrame) -> list[Cause]:
    return [explained(Cause(flow["cause"], why=evidence(flow, flow["cause"]))) for flow in flows.iter_rows(named=True)]


def flows_table(flows: pl.DataFrame, causes: Sequence[Cause] | None, judged: Sequence[PathResult]) -> pl.DataFrame:
    codes = flows["capacity_code"].drop_nulls().unique()
    sentences = pl.col("capacity_code").replace_strict(
        codes, [clause(Reason(code)) for code in codes], default=None, return_dtype=pl.String
    )
    own = pl.lit(pl.Series([path.capacity.reason for path in judged], dtype=pl.String)).gather("judged")
    capacity = pl.when(pl.col("judged").is_not_null()).then(own).otherwise(sentences)
    reasons = None if causes is None else pl.Series([cause.reason for cause in causes], dtype=pl.String)
    return FLOWS.conform(flows.with_columns(cause_reason=reasons, capacity_reason=capacity))


def with_flows(
    judged: Sequence[PathResult],
    flows: pl.DataFrame,
    causes: Sequence[Cause],
    paths: pl.DataFrame,
    streams: pl.DataFrame | None,
) -> list[PathResult]:
    """The paths that were analysed in full, and after them the others that have flows, by their bytes."""
    own, rows = defaultdict[tuple[str, str], list[Flow]](list), flows.select(*HOSTS, "judged", *CAPACITY, *_PLAIN)
    sources = defaultdict[tuple[object, ...], list[Stream]](list)
    for src, dst, _, src_port, dst_port, *figures in () if streams is None else streams.iter_rows():
        sources[src, dst, src_port, dst_port].append(Stream(*figures))
    for (src, dst, at, *rest), cause in zip(rows.iter_rows(), causes, strict=True):
        capacity = worded(capacity_answer(*rest[: len(CAPACITY)])) if at is None else judged[at].capacity
        plain = dict(zip(_PLAIN, rest[len(CAPACITY) :], strict=True))
        of_rtp = sources.get((src, dst, plain["src_port"], plain["dst_port"]), [])
        own[src, dst].append(Flow(cause=cause, capacity=capacity, streams=of_rtp, **plain))
    full = [replace(path, flows=own.pop((path.src, path.dst), [])) for path in judged]
    lesser = _not_chatter(paths, flows).sort(-pl.col("bytes"), *HOSTS).iter_rows(named=True) if own else ()
    return full + [_lesser_path(path, own[hosts]) for path in lesser if (hosts := (path["src"], path["dst"])) in own]


def _not_chatter(paths: pl.DataFrame, flows: pl.DataFrame) -> pl.DataFrame:
    numbered = flows.with_columns(pl.col("protocol").replace_strict(_PROTOCOLS, default=None))
    kinds = numbered.group_by(HOSTS).agg(
        count=pl.sum("packets"), service=IS_SERVICE.all(), tcp=pl.col("protocol").eq_missing(TCP).any()
    )
    return without_chatter(paths.join(kinds, on=HOSTS), pl.col("service"), pl.col("tcp"))


def _lesser_path(about: Mapping[str, Any], flows: list[Flow]) -> PathResult:
    verdict, began_s = from_flows(about), min(flow.start_s for flow in flows)
    duration_s = max(flow.start_s - began_s + flow.duration_s for flow in flows)
    kinds = {"TCP" if flow.protocol == "tcp" else flow.traffic for flow in flows}
    observed = Observed(
        duration_s=duration_s,
        throughput_bps=8 * about["bytes"] / duration_s
        if duration_s and (about["timing"] != LEAVING or "TCP" in kinds)
        else None,
        rtt_s=min((flow.rtt_s for flow in flows if flow.rtt_s is not None), default=None),
        queue_s=max(flows, key=lambda flow: flow.packets).queue_s,
        retransmitted=sum(flow.retransmitted for flow in flows),
        missed=about["missed_bytes"] / max(about["bytes"], 1) if "TCP" in kinds else None,
    )
    notes = missed_by_capture(observed.missed)
    return PathResult(
        src=about["src"],
        dst=about["dst"],
        packets=about["sent"],
        lost=sum(flow.lost for flow in flows),
        timing=about["timing"],
        patterns=sorted(filter(None, kinds)),
        available=worded(verdict.answers["available"]),
        capacity=worded(verdict.answers["capacity"]),
        tight_capacity=worded(verdict.answers["tight_capacity"]),
        estimates=[],
        series=[],
        coalescence=Coalescence(False),
        clock=Clock(None),
        notes=[capitalised(clause(note)) for note in notes],
        note_codes=notes,
        advice=[],
        bottleneck=explained(verdict.bottleneck),
        observed=observed,
        flows=flows,
        in_full=False,
    )
