"""Where a program puts its sequence number and send time in a packet's payload."""

from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from bwtrace.read.network import UDP
from bwtrace.tables.schemas import PAYLOAD_WORDS


class Field(NamedTuple):
    """An unsigned integer that lies within one aligned 8-byte word of the payload."""

    offset: int
    size: int = 4
    little_endian: bool = False

    @property
    def end(self) -> int:
        return self.offset + self.size

    def read(self) -> pl.Expr:
        if self.little_endian:
            return pl.sum_horizontal(Field(self.offset + k, 1).read() * 256**k for k in range(self.size))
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
    seconds: Field
    fraction: Field
    ticks_per_s: int
    epoch_s: int = 0  # the Unix time at which `seconds` is zero
    flags: tuple[Flag, ...] = ()
    protocols: tuple[int, ...] = (UDP,)

    def holds(self) -> pl.Expr:
        """Whether a packet could carry this stamp. A flag beyond the snap length is not held against it."""
        captured = pl.col("payload_captured")
        return pl.all_horizontal(
            pl.col("protocol").is_in(self.protocols),
            captured >= max(self.seq.end, self.seconds.end, self.fraction.end),
            self.fraction.read() < self.ticks_per_s,
            *((captured < field.end) | (field.read() & mask == value) for field, mask, value in self.flags),
        )

    def send_ns(self) -> pl.Expr:
        seconds = self.seconds.read() + self.epoch_s
        seconds = pl.when(seconds < -(2**30)).then(seconds + 2**32).otherwise(seconds)  # NTP wraps in 2036
        return seconds * 10**9 + (self.fraction.read() * 10**9 + self.ticks_per_s // 2) // self.ticks_per_s
