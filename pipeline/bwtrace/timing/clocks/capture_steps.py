"""Finds where a capture's own clock was set, by TCP's timestamps, which run on regardless.

A queue or an outage delays one direction, and only for a while. A step moves every flow alike, and for good. Without
timestamps, only a step back shows.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.schemas import FLOW, HOSTS, PAYLOAD_WORDS
from bwtrace.tables.slices import Slices
from bwtrace.timing.tcp.clocks import usual_ticks_ns
from bwtrace.timing.tcp.header import ACK_NUMBER, ACKNOWLEDGES, IS_TCP, TSVAL
from bwtrace.timing.tcp.ledger import difference

READ = ["time_ns", "flow", *FLOW, *PAYLOAD_WORDS[:3]]  # the columns

_LEAST_STEP_NS = 5_000_000
_FOLLOWING = 8  # packets after a gap
_PARTS = 7  # of a flow's time, of which most have no step
_MISFIT = 0.02  # of a tick that is taken for a usual one
_DRIFT, _STRETCHED = 1e-3, 0.25  # the error of such a tick, and of one that is measured behind a queue
_FEWEST, _NEAR = 20, 200  # packets of a flow; and on each side of a step
_IN_FLIGHT = 2**18  # bytes that one ACK may cover
_MOST_FLOWS, _MOST_TRIED, _MOST_WITNESSES = 0.8, 16, 50


class CaptureStep(NamedTuple):
    row: int  # of the first packet after it
    size_ns: int


class _Stamped(NamedTuple):
    """The packets with timestamps, flow after flow."""

    row: Ints
    flows: Slices
    late_ns: Floats  # the capture's time less the timestamp's, from any origin
    slack_ns: Floats  # by which that may have changed since the packet before, without a step; NaN if it is not known


def capture_steps(packets: pl.DataFrame) -> list[CaptureStep]:
    """The packets are in the order of their file."""
    gap_ns = np.diff(packets["time_ns"].to_numpy(), prepend=packets["time_ns"][:1])
    if not len(long := np.flatnonzero(np.abs(gap_ns) > _LEAST_STEP_NS / 2)):
        return []
    if not (seen := _stamped(packets, long[np.argsort(-np.abs(gap_ns[long]))[:_MOST_TRIED]])):
        back = map(int, np.flatnonzero(gap_ns < -_LEAST_STEP_NS)[:_MOST_TRIED])
        # The true gap there is unknown. One taken too short would lower the least delay, so a long one is assumed.
        sizes = ((row, gap_ns[row] - gap_ns[max(row - _NEAR, 0) : row + _NEAR].max()) for row in back)
        return [CaptureStep(row, int(size_ns)) for row, size_ns in sizes if _runs_back(packets, row)]
    jump_ns = np.diff(seen.late_ns, prepend=0)
    jumps, pairs = (np.flatnonzero(each) for each in (np.abs(jump_ns) > seen.slack_ns, ~np.isnan(seen.slack_ns)))

    def spanning(ends: Ints) -> Ints:
        """How many of these pairs of packets lie around each long gap."""
        return np.searchsorted(np.sort(seen.row[ends - 1]), long) - np.searchsorted(np.sort(seen.row[ends]), long)

    rows, steps = long[spanning(jumps) > _MOST_FLOWS * spanning(pairs)], list[CaptureStep]()
    for row in rows[np.lexsort((-np.abs(gap_ns[rows]), gap_ns[rows] > 0))[:_MOST_TRIED]].tolist():
        around = (seen.row[pairs - 1] < row) & (seen.row[pairs] >= row)
        if around.any() and (size_ns := _size_ns(packets, seen, pairs[around], gap_ns[row])):
            steps, pairs = [*steps, CaptureStep(row, size_ns)], pairs[~around]
    return sorted(steps)


def _runs_back(packets: pl.DataFrame, row: int) -> bool:
    """Whether time does so there in both directions, while TCP goes on. In files that were joined, both run back."""
    columns = "flow", *HOSTS, "time_ns", ACK_NUMBER.cast(pl.Int64)
    before, after = (
        packets[at].filter(ACKNOWLEDGES).select(columns)
        for at in (slice(max(row - _NEAR, 0), row), slice(row, row + _NEAR))
    )
    both = before.unique("flow", keep="last").join(after.unique("flow", keep="first"), on="flow")
    earlier = both.filter(pl.col("time_ns_right") < pl.col("time_ns"))
    acked = difference(both["payload_0_right"].to_numpy(), both["payload_0"].to_numpy())
    return _go_both_ways(earlier) and bool((acked >= 0).all() and (acked < _IN_FLIGHT).all())


def _go_both_ways(packets: pl.DataFrame) -> bool:
    hosts = set(packets.select(HOSTS).rows())
    return any((dst, src) in hosts for src, dst in hosts)


def _stamped(packets: pl.DataFrame, gaps: Ints) -> _Stamped | None:
    """Of the connections that follow these gaps. A step moves all, so a few tell as much."""
    ports = packets.select(pl.col("src_port") ^ pl.col("dst_port")).to_series()
    near = ports.gather((gaps[:, None] + np.arange(_FOLLOWING)).ravel().clip(max=len(ports) - 1)).drop_nulls()
    row = ports.is_in(near.implode()).arg_true()
    row = row.filter(packets["protocol", "payload_16"][row].select(IS_TCP & TSVAL.is_not_null()).to_series())
    if len(row) < _FEWEST:
        return None
    stamped = (
        packets["flow", "time_ns", "payload_16"][row]
        .with_columns(TSVAL)
        .with_columns(row=row)
        .sort("flow", maintain_order=True)
    )
    flow, time_ns, tsval, rows = (column.to_numpy().astype(np.int64) for column in stamped)
    flows = Slices.of_runs(flow)
    gap_ns, ticks = (
        np.diff(time_ns, prepend=0) * ~flows.is_first,
        difference(tsval, np.roll(tsval, 1)) * ~flows.is_first,
    )
    is_brief = np.abs(gap_ns) < flows.spread(flows.max(np.abs(gap_ns), 0))  # a step most likely lies in the longest
    tick_ns, usual_ns = _ticks_ns(gap_ns * is_brief, ticks.astype(np.int64) * is_brief, flows)
    tick_ns = flows.spread(np.where(usual_ns, usual_ns, tick_ns))
    slack_ns = _LEAST_STEP_NS + tick_ns * (2 + ticks * flows.spread(np.where(usual_ns, _DRIFT, _STRETCHED)))
    turn = flows.places
    tells = (tick_ns > 0) & (ticks >= 0) & (turn >= 2) & (turn <= flows.spread(flows.counts) - 2)
    tells &= flows.spread(flows.counts >= _FEWEST)
    return _Stamped(rows, flows, flows.running_sum(gap_ns - ticks * tick_ns), np.where(tells, slack_ns, np.nan))


def _ticks_ns(gap_ns: Ints, ticks: Ints, flows: Slices) -> tuple[Floats, Ints]:
    """Each flow's, from the parts of its time that agree; and the usual tick that this is, or 0."""
    passed = flows.running_sum(np.abs(ticks))
    part = flows.spread(_PARTS * np.arange(len(flows))) + _PARTS * passed // flows.spread(flows.last(passed, 0) + 1)
    time_ns, count = (np.bincount(part, each, _PARTS * len(flows)) for each in (gap_ns, ticks))
    filled = np.flatnonzero(count > 0)
    parts, time_ns, count = Slices(_PARTS * np.arange(len(flows) + 1)).among(filled), time_ns[filled], count[filled]
    middle_ns = parts.spread(parts.quantile(time_ns / count, 1 / 2))
    agrees = np.abs(time_ns - count * middle_ns) <= middle_ns * (2 + _MISFIT * count)
    passed_ns, ticked = parts.sum(time_ns * agrees), parts.sum(count * agrees)
    return passed_ns / ticked.clip(1), usual_ticks_ns(passed_ns, ticked, _MISFIT)


def _size_ns(packets: pl.DataFrame, seen: _Stamped, after: Ints, gap_ns: int) -> int:
    """Of the step before these packets, by the flow whose delay is steadiest; or 0 if it is none."""
    after = after[np.argsort(seen.slack_ns[after])[:_MOST_WITNESSES]]
    flow = seen.flows.part_of(after)
    sides = [
        (seen.late_ns[first:at], seen.late_ns[at:end])
        for first, at, end in zip(seen.flows.edges[flow], after, seen.flows.edges[flow + 1], strict=True)
    ]
    before, behind = min(sides, key=lambda both: float(np.ptp(both[0][-_NEAR:]) + np.ptp(both[1][:_NEAR])))
    size_ns = behind[:_NEAR].min() - before[-_NEAR:].min()
    off_ns = np.abs(seen.late_ns[after] - seen.late_ns[after - 1] - size_ns)
    agrees = off_ns < np.maximum(seen.slack_ns[after], abs(size_ns) / 4)
    lasts = len(behind) > _FEWEST and behind.min() - before.min() > 0.9 * size_ns and np.ptp(behind) < size_ns / 2
    is_shown = _go_both_ways(packets[seen.row[after[agrees]]]) or (lasts if size_ns > 0 else gap_ns < size_ns / 2)
    is_step = abs(size_ns) > seen.slack_ns[after].min() and agrees.mean() > _MOST_FLOWS and is_shown
    return int(min(size_ns, gap_ns)) if is_step and size_ns < gap_ns + _LEAST_STEP_NS else 0
