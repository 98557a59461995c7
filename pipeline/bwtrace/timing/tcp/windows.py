"""How much of the receiver's window a sender used."""

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Floats, Ints
from bwtrace.timing.tcp.header import SYN, WINDOW_SCALE, has_flag
from bwtrace.timing.tcp.ledger import Acks, Segments

_UNKNOWN = -1


def offered_scales(packets: pl.DataFrame) -> pl.DataFrame:
    return packets.filter(has_flag(SYN)).select("flow", "ack", scale=WINDOW_SCALE)


def window_scales(offered: pl.DataFrame) -> Ints:
    """By flow, with one more for any higher flow. Only the handshake tells it, and both hosts must offer one."""
    scale = pl.col("scale")
    flows = offered.group_by("flow").agg(scale.filter("ack").last() * (scale.min() >= 0)).drop_nulls()
    scales = np.full(flows["flow"].to_numpy().max(initial=0) + 2, _UNKNOWN)
    scales[flows["flow"].to_numpy()] = flows["scale"].to_numpy()
    return scales


def window_shares(segments: Segments, acks: Acks, scales: Ints, left_ns: Ints) -> Floats:
    """`left_ns` is when an ACK would have had to pass the capture for the sender to have it in time."""
    if not len(acks.number) or not len(segments.start):
        return np.full(len(segments.start), np.nan)
    # Each connection's times are put after those of the one before, so that one search serves all.
    began, names = min(acks.time_ns.min(), left_ns.min()), acks.connection[np.diff(acks.connection, prepend=-1) != 0]
    span = (max(acks.time_ns.max(), left_ns.max()) - began) // 1000 + 1

    def keys(connection: Ints, time_ns: Ints) -> Ints:
        starts = np.flatnonzero(np.diff(connection, prepend=-1))
        rank = np.repeat(np.searchsorted(names, connection[starts]), np.diff(starts, append=len(connection)))
        return np.asarray(rank * span + (time_ns - began) // 1000)

    known = np.searchsorted(keys(acks.connection, acks.time_ns), keys(segments.connection, left_ns), "right") - 1
    scale = scales[np.minimum(acks.flow[known], len(scales) - 1)]
    usable = (known >= 0) & (acks.connection[known] == segments.connection) & (scale != _UNKNOWN)
    flight = np.maximum(segments.end, segments.highest) - acks.number[known]
    return np.where(usable, np.clip(flight / np.maximum(acks.window[known] << scale.clip(0), 1), 0, 1), np.nan)
