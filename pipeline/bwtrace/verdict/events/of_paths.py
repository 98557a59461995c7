"""A path's outages and bufferbloat, from what its flows met."""

from collections import defaultdict

import numpy as np
import polars as pl

from bwtrace.passes.flows.store import FlowStore
from bwtrace.tables.arrays import NO_TIME, Ints
from bwtrace.tables.flow_probes import FlowProbes
from bwtrace.tables.reason import because
from bwtrace.tables.result import Event
from bwtrace.tables.schemas import HOSTS
from bwtrace.tables.slices import Slices
from bwtrace.verdict.events.of_flows import BLOATED_FOR_S, OUTAGE_S

_MOMENT_NS = 100_000_000
_TIMEOUTS_S = 2.0  # a policer that drops a flight, and then its repair, silences a sender for up to so long


def path_events(flows: pl.DataFrame, met: pl.DataFrame, store: FlowStore) -> dict[tuple[str, str], list[Event]]:
    if met.is_empty():
        return {}
    names = flows.select("number", *HOSTS, "cause", "group", path=pl.min("number").over(HOSTS))
    is_policers = (pl.col("cause") == "policer") & (pl.col("end_ns") - pl.col("start_ns") < _TIMEOUTS_S * 1e9)
    met = met.join(names, on="number").filter(~(is_policers & (pl.col("kind") == "outage") & (pl.col("size") > 0)))
    # A flow that a full queue starves has had no outage.
    arrivals = {key: _arrivals(names, met.filter(kind="outage"), key, store) for key in ("path", "group")}
    spans = defaultdict[tuple[str, str, str], list[tuple[int, int, float]]](list)
    rows = met.select(*HOSTS, "kind", "start_ns", "end_ns", "size", *arrivals)
    for src, dst, kind, start_ns, end_ns, size, *numbers in rows.iter_rows():
        for others, number in zip(arrivals.values(), numbers, strict=True):
            if kind == "outage" and number in others:
                start_ns, end_ns = _silence(start_ns, end_ns, others[number])
        if kind != "outage" or end_ns - start_ns >= OUTAGE_S * 1e9:
            spans[src, dst, kind].append((start_ns, end_ns, size))
    found = defaultdict[tuple[str, str], list[Event]](list)
    for (src, dst, kind), own in spans.items():
        found[src, dst] += _events(kind, sorted(own))
    return found


def _arrivals(flows: pl.DataFrame, silent: pl.DataFrame, key: str, store: FlowStore) -> dict[int, Ints]:
    """For each path or group with a silent flow among several: the first and last arrival of each in every moment."""
    flows = flows.filter(pl.col(key).is_duplicated()).join(silent, on=key, how="semi")
    if not len(numbers := flows["number"].to_numpy()):
        return {}

    def of_chunk(chunk: FlowProbes) -> pl.DataFrame:
        number, time_ns = chunk.flows.spread(chunk.flow), chunk.probes["recv_ns"]
        rows = np.flatnonzero((time_ns != NO_TIME) & chunk.flows.spread(np.isin(chunk.flow, numbers)))
        edges = Slices.of_runs(time_ns[rows] // _MOMENT_NS + number[rows] * 2**40).edges
        rows = rows[np.append(edges[:-1], edges[1:] - 1)]
        return pl.DataFrame({"number": number[rows], "time_ns": time_ns[rows]})

    times = pl.concat(store.map(of_chunk, "finding outages", numbers)).join(flows, on="number")
    listed = times.group_by(key).agg(pl.col("time_ns").sort())
    return {number: own.to_numpy() for number, own in zip(*listed.get_columns(), strict=True)}


def _silence(start_ns: int, end_ns: int, arrivals_ns: Ints) -> tuple[int, int]:
    """The longest part of one flow's silence in which no other flow passed."""
    inside = arrivals_ns[np.searchsorted(arrivals_ns, start_ns, "right") : np.searchsorted(arrivals_ns, end_ns)]
    edges = np.concatenate([[start_ns], inside, [end_ns]])
    longest = int(np.diff(edges).argmax())
    return int(edges[longest]), int(edges[longest + 1])


def _events(kind: str, spans: list[tuple[int, int, float]]) -> list[Event]:
    """Several flows may tell of one event. So may a queue that drains for a moment, as when its sender backs off."""
    joined, apart_ns = spans[:1], BLOATED_FOR_S * 1e9 * (kind == "bufferbloat")
    for start_ns, end_ns, size in spans[1:]:
        if start_ns < joined[-1][1] + apart_ns:
            joined[-1] = joined[-1][0], max(end_ns, joined[-1][1]), max(size, joined[-1][2])
        else:
            joined.append((start_ns, end_ns, size))
    return [_event(kind, start_ns / 1e9, end_ns / 1e9, size) for start_ns, end_ns, size in joined]


def _event(kind: str, start_s: float, end_s: float, size: float) -> Event:
    if kind == "outage":
        why = because("nothing_passed", silence_s=end_s - start_s)
        return Event(kind="outage", start_s=start_s, end_s=end_s, why=[why])
    why = because("queue_deep", lasted_s=end_s - start_s, queue_s=size)
    return Event(kind="bufferbloat", start_s=start_s, end_s=end_s, why=[why])
