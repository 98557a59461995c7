"""One path's TCP segments, from among all of a capture's, as rows of the `probes` table."""

import numpy as np
import polars as pl

from bwtrace.passes.flows.store import StoredChunk
from bwtrace.passes.flows.tcp import TimedLegs
from bwtrace.runtime.threads import in_parallel
from bwtrace.tables.arrays import NO_TIME, Ints
from bwtrace.tables.constants import constant_columns
from bwtrace.tables.flow_probes import FEEDBACK
from bwtrace.tables.slices import Slices
from bwtrace.tables.spool.spool import Spool


def path_segments(legs: TimedLegs, src: str, dst: str) -> Spool | None:
    """Without those that were still on their way when the capture or their connection ended."""
    own, timings = legs.names.filter(src=src, dst=dst)["path", "timing"]
    path_of = legs.names["path"].to_numpy()
    if own.is_empty() or not (holding := [chunk for chunk in legs.chunks if own[0] in path_of[chunk.flow]]):
        return None
    place = legs.places[own[0]]
    timing = timings[0]
    rtt_ns = None if np.isnan(place["rtt_ns"]) else int(place["rtt_ns"])
    fixed = [
        ("base_rtt_ns", pl.Int64(), rtt_ns),
        ("timing", pl.Categorical(), timing),
        ("has_data", pl.Boolean(), True),
    ]

    def rows(stored: StoredChunk) -> pl.DataFrame:
        chunk = stored.load()
        first, last = np.flatnonzero(path_of[chunk.flow] == own[0])[[0, -1]]
        flows = Slices(chunk.flows.edges[first : last + 2] - chunk.flows.edges[first])
        probes = chunk.probes.records[chunk.flows.edges[first] : chunk.flows.edges[last + 1]]
        is_timed = (probes["send_ns"] != NO_TIME) & (timing != "none")
        order_ns = _no_later_than_next(np.where(is_timed, probes["send_ns"], probes["seen_ns"]), flows)
        order = np.argsort(_no_later_than_next(probes["seen_ns"], flows), kind="stable")
        order = order[~probes["pending"][order]]
        probes, leg = probes.take(order), flows.spread(chunk.flow[first : last + 1])[order]
        table = pl.DataFrame(
            {
                "send_ns": _times(np.where(is_timed[order], probes["send_ns"], NO_TIME)),
                "recv_ns": _times(probes["recv_ns"].copy()),
                "order_ns": order_ns[order],
                **{name: probes[name].copy() for name in ("size", "lost", "resent", "missed_bytes", *FEEDBACK)},
            },
            nan_to_null=True,
        )
        return table.hstack([*legs.names["flow", "src_port", "dst_port"][leg], *constant_columns(fixed, table.height)])

    return Spool.collect(in_parallel(rows, holding))


def _times(times_ns: Ints) -> pl.Series:
    return pl.Series(times_ns).scatter(np.flatnonzero(times_ns == NO_TIME), None)


def _no_later_than_next(times_ns: Ints, flows: Slices) -> Ints:
    """A segment that was overtaken stands where it was sent, and so before its time."""
    if not ((times_ns[1:] < times_ns[:-1]) & ~flows.is_first[1:]).any():
        return times_ns
    rows = pl.DataFrame({"time": np.ascontiguousarray(times_ns), "flow": flows.spread(np.arange(len(flows)))})
    return rows.select(pl.col("time").cum_min(reverse=True).over("flow")).to_series().to_numpy()
