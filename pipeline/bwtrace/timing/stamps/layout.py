"""Where a program puts its sequence number and send time in a packet's payload."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.read.captures.network import UDP
from bwtrace.tables.arrays import Ints
from bwtrace.tables.constants import repeated
from bwtrace.tables.frames import frame_of
from bwtrace.tables.schemas import PAYLOAD_WORDS

DAY_S = 86_400


class Field(NamedTuple):
    """An unsigned integer of up to 7 bytes in the payload."""

    offset: int
    size: int = 4
    little_endian: bool = False

    @property
    def end(self) -> int:
        return self.offset + self.size

    def read(self, packets: pl.DataFrame) -> Ints:
        if self.little_endian:
            return np.add.reduce([Field(self.offset + k, 1).read(packets) << 8 * k for k in range(self.size)])  # type: ignore[no-any-return]
        if (over := self.end - 8 * (self.offset // 8 + 1)) > 0:  # it reaches into the next word
            high = Field(self.offset, self.size - over).read(packets)
            return high << 8 * over | Field(self.end - over, over).read(packets)
        value: Ints = packets[PAYLOAD_WORDS[self.offset // 8]].to_numpy().view(np.int64) >> 8 * (-self.end % 8)
        value &= (1 << 8 * self.size) - 1
        return value


class Flag(NamedTuple):
    """Bits of a field that must have a given value."""

    field: Field
    mask: int
    value: int


@dataclass(frozen=True)
class Layout:
    name: str
    seq: Field
    seconds: Field | None  # without it, `fraction` is the whole time
    fraction: Field
    ticks_per_s: int
    epoch_s: int = 0  # the Unix time at which `seconds` is zero
    wraps_s: float | None = None  # where the time starts again
    stream: Field | None = None  # tells apart the sequences that share a socket
    counts_bytes: bool = False  # `seq` grows by the payload's size
    flags: tuple[Flag, ...] = ()
    protocols: tuple[int, ...] = (UDP,)

    def read(self, packets: pl.DataFrame) -> pl.DataFrame:
        """For each packet, whether it `holds` such a stamp, and then its `seq`, `send_ns` and `stream`."""
        captured, send = packets["payload_captured"].to_numpy(), self.fraction.read(packets)
        holds = captured >= max(self.seq.end, self.fraction.end, self.seconds.end if self.seconds else 0)
        holds &= np.logical_or.reduce([packets["protocol"].to_numpy() == each for each in self.protocols])
        for field, mask, value in self.flags:  # one beyond the snap length is not held against the packet
            holds &= (captured < field.end) | (field.read(packets) & mask == value)
        if self.seconds:
            seconds = self.seconds.read(packets)
            holds &= (send < self.ticks_per_s) & (seconds <= (self.wraps_s or 2**62))
            seconds += self.epoch_s
            seconds[seconds < -(2**30)] += 2**32  # NTP wraps in 2036
            send = (send * 10**9 + self.ticks_per_s // 2) // self.ticks_per_s + seconds * 10**9
        else:
            send = send * (10**9 // self.ticks_per_s)
        seq = self.seq.read(packets)
        if self.counts_bytes:
            seq //= packets["payload_size"].to_numpy().clip(1)
        stream = self.stream.read(packets).astype(np.uint32) if self.stream else repeated(pl.UInt32(), 0, len(seq))
        return frame_of(holds=holds, seq=seq, send_ns=send, stream=stream)
