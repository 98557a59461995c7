"""WebRTC's transport-wide feedback (draft-holmer-rmcat-transport-wide-cc-extensions-01), where it is not encrypted.

The sender numbers all packets of a flow in an element of RTP's header extension. The receiver reports in RTCP when
each number arrived, or that it has not.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.read.captures.words import big_16, big_32
from bwtrace.runtime.compiled import helper, kernel
from bwtrace.tables.arrays import NO_TIME, Bytes, Ints
from bwtrace.tables.wrapping import steps_of
from bwtrace.timing.udp import webrtc
from bwtrace.timing.udp.interface import FEWEST

TRANSPORT_FEEDBACK = "transport-feedback"
FEEDBACK_TICK_NS = 250_000

_TICKS_PER_REFERENCE = 256
_HEADER_BYTES = 20
_MISSING, _SMALL, _LARGE, _RESERVED = range(4)  # a packet's status, which is also the bytes of its delta
_FIELDS = ("datagram", "at", "end", "deltas_at", "stream", "base", "count", "reference")
_MOSTLY = 0.7
_MOST_REPEATS = 32  # of each packet's status; bounds the memory that a file can ask for


class FeedbackMessages(NamedTuple):
    """The messages that add up, in order of capture."""

    data: Bytes
    table: pl.DataFrame  # `_FIELDS`, beside the columns of each one's datagram

    @classmethod
    def of(cls, datagrams: pl.DataFrame) -> "FeedbackMessages":
        """From each datagram's captured `payload` and its `payload_size`."""
        payload = datagrams["payload"]
        data = np.frombuffer(bytearray().join(payload), np.uint8)
        edges = np.append(0, np.cumsum(payload.bin.size().to_numpy(), dtype=np.int64))
        found = np.empty((len(data) // _HEADER_BYTES + 1, len(_FIELDS)), np.int64)
        count = _find(data, edges, datagrams["payload_size"].to_numpy().astype(np.int64), found)
        table = pl.DataFrame(found[:count], schema=_FIELDS, orient="row")
        return cls(data, table.hstack(datagrams.drop("payload")[table["datagram"]]))

    def statuses(self, messages: pl.DataFrame) -> pl.DataFrame:
        """Each `flow` and `turn` that these messages report: whether it is `lost`, else its `recv_ns` if that was
        captured. The `first` turn of each message is given. A packet that any of them has seen has arrived."""
        counts = messages["count"].to_numpy()
        status, ticks = np.empty(counts.sum(), np.uint8), np.empty(counts.sum(), np.int64)
        places = messages.select("at", "end", "deltas_at", "count", "reference").to_numpy(order="c", writable=True)
        _expand(self.data, places, status, ticks)
        first = messages["first"].to_numpy() - (np.cumsum(counts) - counts)
        rows = pl.DataFrame(
            {
                "flow": np.repeat(messages["flow"].to_numpy(), counts),
                "turn": np.repeat(first, counts) + np.arange(len(status)),
                "lost": status == _MISSING,
                "recv_ns": pl.Series(ticks).replace(NO_TIME, None) * FEEDBACK_TICK_NS,
            }
        )
        return rows.group_by("flow", "turn").agg(pl.all("lost"), pl.min("recv_ns"))


def stated_tick_s(timing: object) -> float:
    """That of the receive times, if the format fixes it, or 0. An even stream's times would not show it."""
    return FEEDBACK_TICK_NS / 1e9 if timing == TRANSPORT_FEEDBACK else 0.0


def number_ids(heads: pl.DataFrame) -> pl.DataFrame:
    """For each flow of RTP packets that has one, the `id` of the element that counts up by one across the flow."""
    found = webrtc.elements(heads, 2).sort("row")
    follows = (pl.col("value").diff() % 2**16 == 1).sum()
    tried = found.with_columns(heads["flow"].gather(found["row"])).group_by("flow", "id").agg(pl.len(), follows)
    fits = tried.filter(pl.col("value") >= FEWEST - 1, pl.col("value") > _MOSTLY * pl.col("len"))
    return fits.sort("value", "id").unique("flow", keep="last").select("flow", "id")


def numbers(packets: pl.DataFrame, ids: pl.DataFrame) -> pl.Series:
    """Each RTP packet's transport-wide number; null if it has none, or that was not captured."""
    found = webrtc.elements(packets, 2)
    own = found.with_columns(packets["flow"].gather(found["row"])).join(ids, on=["flow", "id"], how="semi")
    return own["value"].clear(packets.height).scatter(own["row"], own["value"])


def unwrapped(column: str, bits: int) -> pl.Expr:
    """A counter of each flow, counted on past its wraps."""
    value = pl.col(column)
    ran = steps_of(value.forward_fill(), bits).cum_sum() + value.drop_nulls().first()
    return pl.when(value.is_not_null()).then(ran.over("flow"))


def placed(messages: pl.DataFrame, sent: pl.DataFrame) -> pl.DataFrame:
    """The messages that end with a packet that was `sent` before them, with the `first` turn that each reports."""
    newest = sent.drop_nulls("turn").select(
        "flow",
        "time_ns",
        oldest=pl.min("turn").over("flow"),
        newest=pl.col("turn").cum_max().over("flow"),
        packets=pl.len().over("flow").cast(pl.Int64),
    )
    rows = messages.join_asof(newest, on="time_ns", by="flow", check_sortedness=False)
    behind = (pl.col("newest") - (pl.col("base") + pl.col("count") - 1)) % 2**16
    rows = rows.filter(behind < 2**15, pl.col("newest") - behind >= pl.col("oldest"))
    rows = rows.filter(pl.col("count").cum_sum().over("flow") <= 2**16 + _MOST_REPEATS * pl.col("packets"))
    return rows.with_columns(first=pl.col("newest") - behind - pl.col("count") + 1)


@helper
def _chunk_length(chunk: int) -> int:
    """A chunk is a run of one status, or 14 statuses of one bit, or 7 of two."""
    return chunk & 0x1FFF if chunk < 0x8000 else 14 if chunk < 0xC000 else 7


@helper
def _status(chunk: int, k: int) -> int:
    return chunk >> 13 if chunk < 0x8000 else chunk >> (13 - k) & 1 if chunk < 0xC000 else chunk >> (12 - 2 * k) & 3


@helper
def _deltas_at(data: Bytes, at: int, end: int, captured: int) -> int:
    """Where a message's chunks end; 0 unless all were captured, and they and the deltas fill it up to its padding."""
    left, chunk_at, delta_bytes = big_16(data, at + 14), at + _HEADER_BYTES, 0
    if not left:
        return 0
    while left:
        if chunk_at + 2 > min(end, captured):
            return 0
        chunk = big_16(data, chunk_at)
        length = min(_chunk_length(chunk), left)
        is_run = chunk < 0x8000
        for k in range(1 if is_run else length):
            if _status(chunk, k) == _RESERVED:
                return 0
            delta_bytes += _status(chunk, k) * (length if is_run else 1)
        left, chunk_at = left - length, chunk_at + 2
    padding = big_16(data, end - 2) & 0xFF if data[at] & 0x20 and end <= captured else 0
    spare = end - padding - chunk_at - delta_bytes
    if not 0 <= spare < 4 or (end <= captured and big_32(data, end - padding - 4) & (1 << 8 * spare) - 1):
        return 0
    return chunk_at


@kernel
def _find(data: Bytes, edges: Ints, sizes: Ints, out: Ints) -> int:
    """Fill in the `_FIELDS` of each message, and return their count.

    RTCP packets must fill their datagram, which rules out SRTCP by its trailer.
    """
    count = 0
    for i in range(len(sizes)):
        at, captured, last, before = edges[i], edges[i + 1], edges[i] + sizes[i], count
        while at + 4 <= captured:
            head, end = big_16(data, at), at + 4 + 4 * big_16(data, at + 2)
            if head & 0xC0E0 != 0x80C0 or end > last:
                count = before
                break
            if head & 0xDFFF == 0x8FCD and at + _HEADER_BYTES <= min(end, captured):
                deltas_at = _deltas_at(data, at, end, captured)
                if deltas_at:
                    out[count, 0], out[count, 1], out[count, 2], out[count, 3] = i, at, min(end, captured), deltas_at
                    out[count, 4], out[count, 5] = big_32(data, at + 8), big_16(data, at + 12)
                    out[count, 6], out[count, 7] = big_16(data, at + 14), big_32(data, at + 16) >> 8
                    count += 1
            at = end
        if sizes[i] % 4:
            count = before
    return count


@kernel
def _expand(data: Bytes, messages: Ints, status: Bytes, ticks: Ints) -> None:
    """Each reported packet's status and time. A packet whose delta the snap length cut off has no time."""
    row = 0
    for i in range(len(messages)):
        chunk_at, end, at = messages[i, 0] + _HEADER_BYTES, messages[i, 1], messages[i, 2]
        stop, now = row + messages[i, 3], messages[i, 4] * _TICKS_PER_REFERENCE
        while row < stop:
            chunk = big_16(data, chunk_at)
            for k in range(min(_chunk_length(chunk), stop - row)):
                own = _status(chunk, k)
                status[row], ticks[row] = own, NO_TIME
                if own != _MISSING and at + own <= end:
                    now += big_16(data, at - 1) & 0xFF if own == _SMALL else (big_16(data, at) ^ 0x8000) - 0x8000
                    ticks[row] = now
                at, row = at + own, row + 1
            chunk_at += 2
