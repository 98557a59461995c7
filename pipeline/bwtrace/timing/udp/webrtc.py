"""WebRTC's abs-send-time: when each packet left, in 24 bits of which 18 are the second's fraction.

It is an element of RTP's header extension (RFC 8285). Its number is agreed outside the stream, so it is known by its
length, and by keeping pace with the capture.
"""

import numpy as np
import polars as pl

from bwtrace.read.captures.network import PAYLOAD_BYTES
from bwtrace.tables.arrays import Ints
from bwtrace.tables.schemas import PAYLOAD_WORDS
from bwtrace.tables.wrapping import steps_of
from bwtrace.timing.udp.interface import FEWEST

ABS_SEND_TIME = "abs-send-time"
HZ, BITS = 2**18, 24

_ONE_BYTE_FORM = 0xBEDE
_MOST_ELEMENTS = 6
_NEAR_S = 0.25  # of the 64 s in which it wraps


def elements(packets: pl.DataFrame, size: int) -> pl.DataFrame:
    """Of RTP packets, the `row`, `id` and `value` of each element of this size that was captured."""
    data = np.pad(packets.select(PAYLOAD_WORDS).to_numpy().astype(">u8", order="C").view(np.uint8), ((0, 0), (0, 4)))
    row = np.flatnonzero(data[:, 0] & 0x10)
    at = (12 + 4 * (data[row, 0] & 15).astype(np.int64)).clip(max=PAYLOAD_BYTES)

    def number(start: Ints, length: int) -> Ints:
        parts = [data[row, start + k].astype(np.int64) << 8 * (length - 1 - k) for k in range(length)]
        return np.asarray(np.sum(parts, axis=0))

    end = np.minimum(at + 4 + 4 * number(at + 2, 2), packets["payload_captured"].to_numpy()[row])
    end, at, found = end * (number(at, 2) == _ONE_BYTE_FORM), at + 4, []
    for _ in range(_MOST_ELEMENTS):
        row, at, end = (each[at + size < end] for each in (row, at, end))
        own, length = np.divmod(number(at, 1), 16)
        found.append(
            pl.DataFrame({"row": row, "id": own, "value": number(at + 1, size)}).filter(
                (length + 1 == size) & (own > 0)
            )
        )
        at = at + np.where(own > 0, length + 2, 1)
    return pl.concat(found)


def in_turn() -> pl.Expr:
    """Whether each `value` is the latest so far. A packet that is sent again may keep the time of its first copy."""
    ran = steps_of(pl.col("value"), BITS).cum_sum()
    return (ran == ran.cum_max()).over("flow", "id")


def send_time_ids(heads: pl.DataFrame) -> pl.DataFrame:
    """For each flow that has one, its `id`, with the `first_ns` and `first_value` of a packet."""
    found = elements(heads, 3)
    rows = found.hstack(heads["flow", "time_ns"][found["row"]]).sort("row")
    rows = rows.with_columns(of=pl.len().over("flow", "id")).filter(in_turn())
    off_s = ((pl.col("value").diff() / HZ - pl.col("time_ns").diff() / 1e9 + 32) % 64 - 32).abs()
    ran_s = steps_of(pl.col("value"), BITS).sum() / HZ
    tried = rows.group_by("flow", "id").agg(
        pl.len(),
        pl.first("of"),
        first_ns=pl.first("time_ns"),
        first_value=pl.first("value"),
        near=(off_s < _NEAR_S).mean(),
        pace=ran_s / ((pl.last("time_ns") - pl.first("time_ns")) / 1e9),
        values=pl.n_unique("value"),
    )
    fits = tried.filter(
        pl.col("values") >= FEWEST,
        3 * pl.col("len") > pl.col("of"),
        pl.col("near") > 0.9,
        pl.col("pace").is_between(0.2, 2),
    )
    return fits.sort("len", "id").unique("flow", keep="last").select("flow", "id", "first_ns", "first_value")
