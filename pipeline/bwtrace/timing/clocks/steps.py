"""Finds where either clock was set during a trace, and takes the step out of that clock's times.

A queue comes and goes. A step moves the least delay for good, from one probe to the next.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Bools, Ints
from bwtrace.tables.frames import only
from bwtrace.tables.order import quantiles

_LEAST_STEP_NS = 2_000_000
_DRIFT = 2e-4  # of the time that has passed: what skew may explain
_NO_QUEUE_NS = 10 * 10**9  # no queue holds packets this long
_FEWEST = 20  # probes on the side with the higher delays
_NEAR = 200
_SUDDEN = 5  # times the longer gaps between arrivals
_MAX_STEPS = 8
_CLOCKS = ("send_ns", "recv_ns")


class ClockStep(NamedTuple):
    clock: str  # one that was not set back
    since_ns: int  # the first probe after the step, by that clock
    size_ns: int  # by which the delay rises
    by_sender: bool


def with_both_times(probes: pl.DataFrame, start: int, among: Ints | None = None) -> pl.DataFrame:
    """Those with both times, of all or of those at these positions in the path."""
    timed = pl.col("send_ns").is_not_null() & pl.col("recv_ns").is_not_null()
    rows = probes.select(*_CLOCKS, row=pl.int_range(pl.len()) + start, after_loss=~timed.shift(fill_value=True))
    return only(rows if among is None else rows[among[(among >= start) & (among < start + rows.height)] - start], timed)


def steps_in(timed: pl.DataFrame) -> list[ClockStep]:
    steps: list[ClockStep] = []
    if timed.height < 2 * _FEWEST:
        return steps
    clock, order = _true_order(*(timed[name].to_numpy() for name in _CLOCKS))
    sent, came, times, after_loss = (timed[name].to_numpy()[order] for name in (*_CLOCKS, clock, "after_loss"))
    while len(steps) < _MAX_STEPS and (found := _step(sent, came, after_loss)):
        at, size = found
        # The clock that stepped is the one whose own gap there is out of line.
        by_sender = bool(sent[at] < sent[at - 1] if size > 0 else came[at] >= came[at - 1])
        shift = np.where(np.arange(len(sent)) >= at, size, 0)
        sent, came = (sent + shift, came) if by_sender else (sent, came - shift)
        steps.append(ClockStep(clock, int(times[at]), size, by_sender))
    return steps


def _true_order(send: Ints, recv: Ints) -> tuple[str, Ints | slice]:
    """By a clock that was not set back: the other shuffles the delays from before and after its step."""

    def jumps(order: Ints | slice) -> int:
        return int(np.count_nonzero(np.abs(np.diff((recv - send)[order])) > _LEAST_STEP_NS))

    by_send = slice(None) if (send[1:] >= send[:-1]).all() else np.argsort(send, kind="stable")
    if not jumps(by_send) or (np.diff(recv[by_send]) > -_LEAST_STEP_NS).all():
        return "send_ns", by_send
    by_recv = np.argsort(recv, kind="stable")
    return ("recv_ns", by_recv) if jumps(by_recv) < jumps(by_send) else ("send_ns", by_send)


def _step(send: Ints, recv: Ints, follows_loss: Bools) -> tuple[int, int] | None:
    """The first probe after a step, and by how much the delay rises there."""
    delay = recv - send
    least = _LEAST_STEP_NS + _DRIFT * min(np.ptp(send), np.ptp(recv))
    if np.ptp(delay) < least:
        return None
    before, after = np.minimum.accumulate(delay), np.minimum.accumulate(delay[::-1])[::-1]
    jumps = np.maximum(np.diff(after), -np.diff(before))
    large = np.flatnonzero(jumps > least)
    for at in large[np.argsort(-jumps[large])][: 2 * _MAX_STEPS] + 1:
        size = int(after[at] - before[at - 1])
        high = slice(at, None) if size > 0 else slice(at)
        if abs(size) < least or jumps[at - 1] < abs(size) / 2 or len(delay[high]) < _FEWEST:
            continue
        ran_backwards = min(send[at] - send[at - 1], recv[at] - recv[at - 1]) < -least / 2
        if not ran_backwards and _within_a_queues_reach(recv[high][:_NEAR] if size > 0 else recv[high][-_NEAR:], size):
            continue
        floors = [part.min() for part in np.array_split(delay[high], 2)]
        level = np.ptp(floors) < min(least, abs(size) / 10) and follows_loss[high].mean() < 0.01  # a full queue is too
        if abs(size) > _NO_QUEUE_NS or level or (ran_backwards and np.ptp(floors) < abs(size)):
            nearby = int(delay[at : at + _NEAR].min() - delay[max(at - _NEAR, 0) : at].min())  # free of the skew
            return int(at), nearby if abs(nearby - size) < least - _LEAST_STEP_NS else size
    return None


def _within_a_queues_reach(arrivals: Ints, size_ns: int) -> bool:
    """Whether these came close enough to have waited in one queue, and so far apart that it could grow by as much."""
    usual, long = quantiles(np.diff(arrivals), 0.5, 0.9)
    return bool(usual < abs(size_ns) < _SUDDEN * long)
