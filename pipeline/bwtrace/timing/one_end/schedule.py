"""irtt's requests carry no send time, but its opening packet states the interval at which they leave.

A request then left on a tick of that interval. irtt skips the ticks that it misses without skipping a number,
so the tick is read from the arrival. That is sound only while arrivals keep the stated beat, which a growing
queue would break, and it can show no more than that the path carried the stream.
"""

import numpy as np
import polars as pl

from bwtrace.read.captures.network import UDP
from bwtrace.tables.arrays import Ints
from bwtrace.tables.schemas import PAYLOAD_WORDS
from bwtrace.timing.clocks.skew import MAX_SKEW
from bwtrace.timing.stamps.layout import Field

SCHEDULE = "schedule"
_MAGIC = 0x14A75B
IS_IRTT = (
    pl.col("payload_0").is_between(_MAGIC << 40, (_MAGIC << 40) + 2**33 - 1)
    & (pl.col("protocol") == UDP)
    & (pl.col("payload_captured") >= 12)
)
_OPEN, _REQUEST = 1, 0  # the flags after it
_INTERVAL_TAG = 3
_SEQ = Field(12, little_endian=True)
_FEWEST = 30
_MAX_RUNS = 200
_BLOCK = 256  # arrivals whose phases are added up
_SIGMAS = 2.5  # random phases add up to this once in 500 blocks


def scheduled(irtt: pl.DataFrame) -> pl.DataFrame:
    """Of the packets that are `IS_IRTT`: the requests that kept their beat, with `seq` and `send_ns`."""
    start = pl.col("payload_0") // 2**32
    if irtt.is_empty():
        return irtt
    irtt = irtt.with_columns(seq=_SEQ.read(irtt))
    runs = [irtt.clear().with_columns(send_ns="time_ns")]
    opening = irtt.filter(start % 2 == _OPEN).unique("flow", keep="last", maintain_order=True).head(_MAX_RUNS)
    for flow, *words in opening.select("flow", *PAYLOAD_WORDS).rows():
        interval = _interval_ns(b"".join(word.to_bytes(8) for word in words)[4:])
        requests = irtt.filter(pl.col("flow") == flow, start % 2 == _REQUEST, pl.col("payload_captured") >= _SEQ.end)
        requests = requests.sort("seq", maintain_order=True)
        arrival, seq = requests["time_ns"].to_numpy(), requests["seq"].to_numpy()
        if interval and len(seq) >= _FEWEST and (sent := _ticks(arrival, seq, interval)) is not None:
            runs.append(requests.with_columns(send_ns=sent))
    return pl.concat(runs)


def _interval_ns(parameters: bytes) -> int | None:
    """The parameters are pairs of a tag and a value, as Go's varints."""
    numbers, number, shift = [], 0, 0
    for byte in parameters:
        number, shift = number | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            numbers.append(number)
            number = shift = 0
    interval = dict(zip(numbers[::2], numbers[1::2], strict=False)).get(_INTERVAL_TAG, 0) >> 1
    return interval if 0 < interval < 10**12 else None


def _ticks(arrival: Ints, seq: Ints, interval: int) -> Ints | None:
    since = (arrival - arrival[0]) / interval
    starts = np.linspace(0, len(since), max(len(since) // _BLOCK, 2), endpoint=False).astype(np.int64)
    counts, beats = np.diff(starts, append=len(since)), np.add.reduceat(np.exp(2j * np.pi * since), starts)
    phase, middle = np.unwrap(np.angle(beats)) / (2 * np.pi), since[starts + counts // 2]
    locked = np.abs(beats) > _SIGMAS * np.sqrt(counts)
    if locked.mean() < 0.75 or abs(phase[-1] - phase[0]) > 0.25 + MAX_SKEW * since[-1]:
        return None
    tick = np.round(since - np.interp(since, middle, phase)).astype(np.int64)
    skipped = np.minimum.accumulate((tick - seq)[::-1])[::-1]  # a late arrival is no skipped tick
    sent: Ints = arrival[0] + (seq + skipped) * interval
    return sent
