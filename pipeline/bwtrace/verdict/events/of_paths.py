"""A path's outages and bufferbloat, from what its flows met."""

from collections import defaultdict

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Ints
from bwtrace.tables.reason import because
from bwtrace.tables.result import Event
from bwtrace.tables.schemas import HOSTS
from bwtrace.verdict.events.of_flows import BLOATED_FOR_S, OUTAGE_S

_TIMEOUTS_S = 2.0  # a policer that drops a flight, and then its repair, silences a sender for up to so long


def path_events(flows: pl.DataFrame, spells: pl.DataFrame, met: pl.DataFrame) -> dict[tuple[str, str], list[Event]]:
    if met.is_empty():
        return {}
    names = flows.select("number", *HOSTS, "cause")
    is_policers = (pl.col("cause") == "policer") & (pl.col("end_ns") - pl.col("start_ns") < _TIMEOUTS_S * 1e9)
    met = met.join(names, on="number").filter(~(is_policers & (pl.col("kind") == "outage") & (pl.col("size") > 0)))
    arrivals: dict[tuple[str, str], Ints] = {}
    if spells.height and (silent := met.filter(kind="outage")).height:
        times = spells.select("number", "arrived_ns").join(names.join(silent, on=HOSTS, how="semi"), on="number")
        listed = times.group_by(HOSTS).agg(pl.col("arrived_ns").sort())
        arrivals = {(src, dst): np.array(times) for src, dst, times in listed.iter_rows()}
    spans = defaultdict[tuple[str, str, str], list[tuple[int, int, float]]](list)
    for src, dst, kind, start_ns, end_ns, size in met.select(*HOSTS, "kind", "start_ns", "end_ns", "size").iter_rows():
        if kind == "outage" and (src, dst) in arrivals:
            start_ns, end_ns = _silence(start_ns, end_ns, arrivals[src, dst])
        if kind != "outage" or end_ns - start_ns >= OUTAGE_S * 1e9:
            spans[src, dst, kind].append((start_ns, end_ns, size))
    found = defaultdict[tuple[str, str], list[Event]](list)
    for (src, dst, kind), own in spans.items():
        found[src, dst] += _outages(sorted(own)) if kind == "outage" else _bufferbloat(sorted(own))
    return found


def _silence(start_ns: int, end_ns: int, arrivals_ns: Ints) -> tuple[int, int]:
    """The longest part of one flow's silence in which no other flow of the path was seen to pass."""
    inside = arrivals_ns[np.searchsorted(arrivals_ns, start_ns, "right") : np.searchsorted(arrivals_ns, end_ns)]
    edges = np.concatenate([[start_ns], inside, [end_ns]])
    longest = int(np.diff(edges).argmax())
    return int(edges[longest]), int(edges[longest + 1])


def _outages(spans: list[tuple[int, int, float]]) -> list[Event]:
    """Several flows tell of one outage. It lasted until the first of them got through."""
    joined = spans[:1]
    for start_ns, end_ns, lost in spans[1:]:
        before = joined[-1]
        joined[-1:] = [(before[0], min(end_ns, before[1]), lost + before[2])] if start_ns < before[1] else [before, (start_ns, end_ns, lost)]
    return [
        Event(
            kind="outage",
            start_s=start_ns / 1e9,
            end_s=end_ns / 1e9,
            why=[because("nothing_passed", silence_s=(end_ns - start_ns) / 1e9)],
        )
        for start_ns, end_ns, _ in joined
    ]


def _bufferbloat(spans: list[tuple[int, int, float]]) -> list[Event]:
    """A queue that drains for a moment, as when the sender backs off, is the same event."""
    joined = spans[:1]
    for start_ns, end_ns, queue_s in spans[1:]:
        before = joined[-1]
        is_same = start_ns < before[1] + BLOATED_FOR_S * 1e9
        joined[-1:] = [(before[0], max(end_ns, before[1]), max(queue_s, before[2]))] if is_same else [before, (start_ns, end_ns, queue_s)]
    return [
        Event(
            kind="bufferbloat",
            start_s=start_ns / 1e9,
            end_s=end_ns / 1e9,
            why=[because("queue_deep", lasted_s=(end_ns - start_ns) / 1e9, queue_s=queue_s)],
        )
        for start_ns, end_ns, queue_s in joined
    ]
