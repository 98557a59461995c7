"""Brings together the flows that share a queue, so that each delivery counts the bits of all that went before it."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from bwtrace.passes.flows.store import FlowStore
from bwtrace.runtime.threads import in_parallel
from bwtrace.stages.flows.deliveries import HOSTS_JITTER_S, Deliveries
from bwtrace.tables.arrays import NO_TIME, Bools, Floats, Ints
from bwtrace.tables.flow_probes import FlowProbes
from bwtrace.tables.slices import Slices
from bwtrace.tables.spool.by_key import ByKey
from bwtrace.tables.spool.spool import piece_rows
from bwtrace.timing.tcp.header import Records

_T = TypeVar("_T")

_STRETCH = 1 / 5  # of a piece
_CROSSING = np.dtype(
    [
        ("seen_ns", np.int64),
        ("recv_ns", np.int64),
        ("delay_s", np.float32),
        ("size", np.uint32),
        ("flow", np.uint32),
        ("tick_s", np.float32),
    ]
)
# What must be known of each group beforehand.
EXTENT = np.dtype([("packets", np.int64), ("first_ns", np.int64), ("last_ns", np.int64)])


def map_groups(
    store: FlowStore, group: Ints, extents: Records, function: Callable[[Deliveries, Slices], _T]
) -> Iterator[tuple[Ints, _T]]:
    """`group` is each flow's, or -1. A long group is cut into stretches of time.

    The function takes the flows of some stretches. Its results come with each stretch's group.
    """
    stretches = Slices.of_counts(extents["packets"] // piece_rows(_STRETCH) + 1)
    width_ns = (extents["last_ns"] - extents["first_ns"]) // stretches.counts + 1

    def keys(chunk: FlowProbes) -> Ints:
        own = chunk.flows.spread(group[chunk.flow])
        turn = ((chunk.probes["seen_ns"] - extents["first_ns"][own]) // width_ns[own]).clip(
            0, stretches.counts[own] - 1
        )
        return np.where((own < 0) | chunk.probes["lost"], -1, stretches.starts[own] + turn)

    def count(chunk: FlowProbes) -> Ints:
        return np.bincount(keys(chunk) + 1, minlength=stretches.edges[-1] + 1)[1:]

    by_stretch = ByKey(np.asarray(sum(store.map(count, "gathering groups", group >= 0))), _CROSSING)
    for batch in store.map(lambda chunk: (keys(chunk), _crossings(chunk)), "sorting groups", group >= 0):
        by_stretch.add(*batch)
    edges = by_stretch.keys.edges

    def run(span: tuple[int, int]) -> tuple[Ints, _T]:
        first, last = np.searchsorted(edges, span[0], "right") - 1, np.searchsorted(edges, span[1])
        seen, sharing = _together(by_stretch.rows(*span), Slices(edges[first : last + 1] - span[0]))
        return stretches.part_of(np.arange(first, last)), function(seen, sharing)

    # Part of a stretch would lack some of its flows.
    return in_parallel(run, (span for span in by_stretch.chunks() if np.isin(span, edges).all()))


def _crossings(chunk: FlowProbes) -> Records:
    (seen, row), records = Deliveries.of(chunk), np.zeros(len(chunk.probes), _CROSSING)
    records["seen_ns"], records["size"], records["recv_ns"] = chunk.probes["seen_ns"], chunk.probes["size"], NO_TIME
    records["flow"], records["tick_s"] = chunk.flows.spread(chunk.flow), chunk.flows.spread(chunk.tick_s)
    prompt = seen.is_prompt(chunk.probes[row])
    records["recv_ns"][row[prompt]], records["delay_s"][row] = chunk.probes["recv_ns"][row[prompt]], seen.delay_s
    return records


def _together(records: Records, stretches: Slices) -> tuple[Deliveries, Slices]:
    """A stretch's records are flow after flow. One queue keeps the order in which the capture saw them."""
    stretch, bits = stretches.spread(np.arange(len(stretches))), np.empty(len(records))
    order = np.lexsort([records["seen_ns"], stretch])
    bits[order] = 8 * np.cumsum(records["size"][order], dtype=np.int64)
    row = np.flatnonzero(records["recv_ns"] != NO_TIME)
    timed, flows = records[row], Slices.of_runs(stretch[row] << 32 | records["flow"][row])
    recv_s = (timed["recv_ns"] - flows.spread(flows.first(stretches.min(records["seen_ns"], 0)[stretch[row]], 0))) / 1e9
    each = 8.0 * flows.max(timed["size"], 0), flows.first(timed["tick_s"]), np.zeros(len(flows), np.bool_)
    delay_s = timed["delay_s"].astype(np.float64)
    seen = Deliveries(recv_s, delay_s, bits[row], flows, *each, _kept_busy(recv_s, delay_s, stretch[row]))
    return seen, Slices(np.searchsorted(stretch[row][flows.starts], np.arange(len(stretches) + 1)))


def _kept_busy(recv_s: Floats, delay_s: Floats, stretch: Ints) -> Bools:
    """Whether some packet was waiting all the time from each delivery's predecessor to it."""
    left_s = recv_s + stretch * (np.ptp(recv_s) + 2 * delay_s.max() + 1) if len(recv_s) else recv_s
    order, period = np.argsort(left_s - delay_s), np.empty(len(recv_s), np.int64)
    period[order] = np.cumsum(
        (left_s - delay_s)[order] + HOSTS_JITTER_S > np.roll(np.maximum.accumulate(left_s[order]), 1)
    )
    return np.asarray(period == np.roll(period, 1))
