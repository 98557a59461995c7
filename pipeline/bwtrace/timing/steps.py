"""Finds where either clock was set during a trace, and takes the step out of that clock's times.

A queue comes and goes. A step moves the least delay for good, from one probe to the next.
"""

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Bools, Ints
from bwtrace.tables.units import format_time

_LEAST_STEP_NS = 2_000_000
_DRIFT = 2e-4  # of the time that has passed: what skew may explain
_NO_QUEUE_NS = 10 * 10**9  # no queue holds packets this long
_FEWEST = 20  # probes on the side with the higher delays
_NEAR = 200
_MAX_STEPS = 8
_CLOCKS = ("send_ns", "recv_ns")


def without_steps(probes: pl.DataFrame, warnings: list[str]) -> pl.DataFrame:
    """One path's probes, with later times moved so that both clocks run on."""
    rows = (probes["send_ns"].is_not_null() & probes["recv_ns"].is_not_null()).arg_true().to_numpy()
    if len(rows) < 2 * _FEWEST:
        return probes
    send, recv = (probes[name] if len(rows) == probes.height else probes[name][rows] for name in _CLOCKS)
    order = _true_order(send.to_numpy(), recv.to_numpy())
    sent, came = send.to_numpy()[order], recv.to_numpy()[order]
    for _ in range(_MAX_STEPS):
        if not (found := _step(sent, came, np.diff(rows[order]) > 1)):
            break
        at, size = found
        # The clock that stepped is the one whose own gap there is out of line.
        by_sender = sent[at] < sent[at - 1] if size > 0 else came[at] >= came[at - 1]
        shift = np.where(np.arange(len(sent)) >= at, size, 0)
        sent, came = (sent + shift, came) if by_sender else (sent, came - shift)
        moved = pl.Series(dtype=pl.Int64).clear(probes.height).scatter(rows[order], shift).forward_fill().fill_null(0)
        probes = probes.with_columns(pl.col("send_ns", "order_ns") + moved if by_sender else pl.col("recv_ns") - moved)
        warnings.append(
            f"{probes['src'][0]} → {probes['dst'][0]}: a clock was set, or the route changed, by "
            f"{format_time(abs(size) / 1e9)} during the trace; the step is taken out"
        )
    return probes


def _true_order(send: Ints, recv: Ints) -> Ints | slice:
    """By a clock that was not set back: the other shuffles the delays from before and after its step."""

    def jumps(order: Ints | slice) -> int:
        return int(np.count_nonzero(np.abs(np.diff((recv - send)[order])) > _LEAST_STEP_NS))

    by_send = slice(None) if (send[1:] >= send[:-1]).all() else np.argsort(send, kind="stable")
    if not jumps(by_send) or (np.diff(recv[by_send]) > -_LEAST_STEP_NS).all():
        return by_send
    by_recv = np.argsort(recv, kind="stable")
    return by_recv if jumps(by_recv) < jumps(by_send) else by_send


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
        floors = [part.min() for part in np.array_split(delay[high], 2)]
        level = np.ptp(floors) < min(least, abs(size) / 10) and follows_loss[high].mean() < 0.01  # a full queue is too
        if abs(size) > _NO_QUEUE_NS or level or (ran_backwards and np.ptp(floors) < abs(size)):
            nearby = int(delay[at : at + _NEAR].min() - delay[max(at - _NEAR, 0) : at].min())  # free of the skew
            return int(at), nearby if abs(nearby - size) < least - _LEAST_STEP_NS else size
    return None
