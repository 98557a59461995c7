"""Where a program puts its sequence number and send time in a packet's payload."""

from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from bwtrace.read.network import UDP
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

    def read(self) -> pl.Expr:
        if self.little_endian:
            return pl.sum_horizontal(Field(self.offset + k, 1).read() * 256**k for k in range(self.size))
        if (over := self.end - 8 * (self.offset // 8 + 1)) > 0:  # it reaches into the next word
            high = Field(self.offset, self.size - over).read()
            return high * (1 << 8 * over) + Field(self.end - over, over).read()
        word = pl.col(PAYLOAD_WORDS[self.offset // 8])
        return (word // (1 << 8 * (-self.end % 8)) & ((1 << 8 * self.size) - 1)).cast(pl.Int64)


class Flag(NamedTuple):
    """Bits of a field that must have a given value."""

    field: Field
    mask: int
    value: int


@dataclass(frozen=True)
class Layout:
    name: str
    seq: Field
    seconds: Field | None  # without it, `fraction` is the whole time in nanoseconds
    fraction: Field
    ticks_per_s: int
    epoch_s: int = 0  # the Unix time at which `seconds` is zero
    wraps_s: int | None = None  # where `seconds` starts again
    stream: Field | None = None  # tells apart the sequences that share a socket
    counts_bytes: bool = False  # `seq` grows by the payload's size
    flags: tuple[Flag, ...] = ()
    protocols: tuple[int, ...] = (UDP,)

    def holds(self) -> pl.Expr:
        """Whether a packet could carry this stamp. A flag beyond the snap length is not held against it."""
        captured = pl.col("payload_captured")
        return pl.all_horizontal(
            pl.col("protocol").is_in(self.protocols),
            captured >= max(self.seq.end, self.fraction.end, self.seconds.end if self.seconds else 0),
            self.fraction.read() < self.ticks_per_s if self.seconds else True,
            self.seconds.read() <= self.wraps_s if self.seconds and self.wraps_s else True,
            *((captured < field.end) | (field.read() & mask == value) for field, mask, value in self.flags),
        )

    def number(self) -> pl.Expr:
        return self.seq.read() // pl.col("payload_size").clip(1) if self.counts_bytes else self.seq.read()

    def stream_id(self) -> pl.Expr:
        return self.stream.read().cast(pl.UInt32) if self.stream else pl.lit(0, pl.UInt32)

    def send_ns(self) -> pl.Expr:
        if self.seconds is None:
            return self.fraction.read()
        seconds = self.seconds.read() + self.epoch_s
        seconds = pl.when(seconds < -(2**30)).then(seconds + 2**32).otherwise(seconds)  # NTP wraps in 2036
        return seconds * 10**9 + (self.fraction.read() * 10**9 + self.ticks_per_s // 2) // self.ticks_per_s
