"""Sorts a capture's segments and their acknowledgments by connection, with numbers that do not wrap."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bwtrace.tables.arrays import Bools, Ints
from bwtrace.tables.schemas import PAYLOAD_WORDS
from bwtrace.tables.spool.frames import only
from bwtrace.timing.lookup import in_flows, of_flow
from bwtrace.timing.tcp.header import ACK, CARRIES_DATA, SYN, has_flag

_APART = 2**33  # the numbers of two connections
_NEW_CONNECTION = 2**30  # no window is this large
_LOW = 0xFFFFFFFF
_READ = ("time_ns", "ip_size", "payload_size", *PAYLOAD_WORDS, pl.col("^merged$", "^position$"))


class Segments(NamedTuple):
    """By connection and then by time."""

    row: Ints  # among the capture's data rows
    connection: Ints  # the number that it began with
    time_ns: Ints
    start: Ints
    end: Ints
    tsval: Ints  # 0 if it has none

    @property
    def highest(self) -> Ints:
        """How far the numbers had come before each."""
        return np.maximum.accumulate(np.append(self.start[:1], self.end[:-1]))


class Acks(NamedTuple):
    """In the same order. An ACK that has no SACK block has an empty one."""

    connection: Ints
    flow: Ints
    time_ns: Ints
    number: Ints
    window: Ints  # not scaled
    echo: Ints  # 0 if it has none
    left: Ints
    right: Ints


def conversations(packets: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """The packets of each `flow` and of its `reply`, if it has one. All get the number of the first."""
    answered = pairs.drop_nulls()
    senders = pl.concat([pairs.select("flow", sender="flow"), answered.select(flow="reply", sender="flow")])
    is_reply = in_flows(answered["reply"])
    rows = packets.select(*_READ, flow=of_flow(packets, senders, "sender"), ack=is_reply, data=~is_reply & CARRIES_DATA)
    return only(rows, pl.col("flow").is_not_null() & (pl.col("data") | has_flag(ACK | SYN)))


def ledger(packets: pl.DataFrame) -> tuple[Segments, Acks]:
    """From `conversations`."""
    counts = packets.select(pl.col("data") | pl.when("ack").then(has_flag(ACK)).otherwise(has_flag(SYN))).to_series()
    order = _by_flow(packets["flow"].to_numpy(), np.flatnonzero(counts.to_numpy()))
    flow, time, size, is_ack, is_data = (
        packets[name].to_numpy()[order] for name in ("flow", "time_ns", "payload_size", "ack", "data")
    )
    numbers, flags, stamps, block = (packets[f"payload_{k}"].to_numpy().view(np.int64)[order] for k in (0, 8, 16, 24))
    opens = (flags >> 48 & SYN != 0) & ~is_ack
    wrapped = np.where(is_ack, numbers, (numbers >> 32) + opens) & _LOW
    number, connection = _unwrapped(wrapped, opens | (np.diff(flow, prepend=flow[:1]) != 0))
    data, ack = np.flatnonzero(is_data), np.flatnonzero(is_ack)
    row = (np.cumsum(packets["data"].to_numpy()) - 1)[order[data]]
    block = block[ack]
    left, right = (number[ack] + difference(edge, wrapped[ack]) * (block != 0) for edge in (block >> 32, block))
    return (
        Segments(row, connection[data], time[data], number[data], number[data] + size[data], stamps[data] >> 32 & _LOW),
        Acks(
            connection[ack],
            flow[ack],
            time[ack],
            number[ack],
            flags[ack] >> 32 & 0xFFFF,
            stamps[ack] & _LOW,
            left,
            right,
        ),
    )


def _by_flow(flow: Ints, rows: Ints) -> Ints:
    """These rows in a stable order. One sort of plain numbers is several times quicker than `argsort`."""
    return np.asarray(np.sort(flow[rows].astype(np.int64) << 31 | rows) & (2**31 - 1))


def by_row(segments: Segments, values: NDArray[Any]) -> NDArray[Any]:
    """In the capture's order again."""
    placed = np.empty_like(values)
    placed[segments.row] = values
    return placed


def difference(later: Ints, earlier: Ints) -> Ints:
    """Between 32-bit counters."""
    return (later - earlier).astype(np.int32)


def _unwrapped(wrapped: Ints, begins: Bools) -> tuple[Ints, Ints]:
    """Ports are used again, so a connection also begins wherever its numbers leap."""
    step = difference(wrapped, np.roll(wrapped, 1)).astype(np.int64)
    begins = begins | (np.abs(step) > _NEW_CONNECTION)
    begins[:1] = True
    number = np.cumsum(np.where(begins, _APART, step))
    return number, np.maximum.accumulate(np.where(begins, number, 0))
