"""Notices a table whose send and receive times are in each other's column."""

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Ints
from bwtrace.tables.order import median
from bwtrace.tables.schemas import HOSTS
from bwtrace.timing.two_ends.directions import FEWEST, looks_reversed

_SEND, _RECV = pl.col("send_ns"), pl.col("recv_ns")
_PLAUSIBLE_NS = 10**9  # as a path's delay
_PAUSE_GAPS, _FEWEST_TRAINS = 20, 4


def are_swapped(head: pl.DataFrame, warnings: list[str]) -> bool:
    """Clocks may differ by any amount, so a delay below zero proves nothing. Its course does, and so do losses."""
    head = head.filter(timing="table")
    if head.height < FEWEST or head.select((pl.col("lost") & _SEND.is_not_null()).any()).item():
        return False
    timed = head.drop_nulls(["send_ns", "recv_ns"]).filter(pl.col(name) == pl.col(name).first() for name in HOSTS)
    if timed.height < FEWEST:
        return False
    send, recv = (times.to_numpy() for times in timed.select(_SEND, _RECV).sort("recv_ns"))
    delay = recv - send
    early = bool((delay < 0).all())
    suspect = early or head.select((_SEND.is_null() & _RECV.is_not_null()).any()).item()  # or arrived unsent
    if not (looks_reversed(recv, delay, by_start_alone=suspect) or (suspect and _falls_in_trains(recv, delay))):
        if early and delay.min() > -_PLAUSIBLE_NS:
            warnings.append("every probe arrives before it is sent: either the clocks differ or the times are swapped")
        return False
    warnings.append("the delays fall where a queue's would rise, so the send and receive times are taken as swapped")
    return True


def _falls_in_trains(time: Ints, delay: Ints) -> bool:
    """Whether the delay ends far lower than it began in several trains, and far higher in hardly any."""
    gap = np.diff(time)
    pauses = np.flatnonzero(gap > _PAUSE_GAPS * median(gap))
    change = delay[np.append(pauses, -1)] - delay[np.append(0, pauses + 1)]
    large = change[np.abs(change) > np.ptp(delay) / 4]
    return len(large) >= _FEWEST_TRAINS and bool(np.mean(large < 0) > 0.9)
