"""What to send, and the one interface through which it is sent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import polars as pl

from bwtrace.tables.answer import Estimate
from bwtrace.tables.arrays import Floats, Ints

FULL_TTL = 64

Round = Callable[[float | None], list[Estimate]]
"""Measures a path once more, given the available bandwidth that the last round showed."""


class StopProbingError(Exception):
    """Nothing more may be sent; what was measured stands. The message says why."""


@dataclass(frozen=True)
class Train:
    pause_s: float  # of silence before it
    offset_s: Floats  # of each probe from the first
    size: Ints
    ttl: Ints

    def after(self, pause_s: float) -> "Train":
        return replace(self, pause_s=pause_s)

    @classmethod
    def spaced(cls, gaps_s: Floats, size: int, pause_s: float) -> "Train":
        count = len(gaps_s) + 1
        return cls(pause_s, np.append(0.0, np.cumsum(gaps_s)), np.full(count, size), np.full(count, FULL_TTL))

    @classmethod
    def steady(cls, rate_bps: float, length: int, size: int, pause_s: float) -> "Train":
        return cls.spaced(np.full(length - 1, 8 * size / rate_bps), size, pause_s)

    @classmethod
    def envelope(cls, rate_bps: float, length: int, size: int, pause_s: float, hop: int) -> "Train":
        """`length` probes that expire after link `hop`, between two that go all the way."""
        train = cls.steady(rate_bps, length + 2, size, pause_s)
        train.ttl[1:-1] = hop + 1
        return train


def timetable(trains: Sequence[Train], ready_s: float) -> tuple[Floats, Floats]:
    """When each train begins, and when each probe leaves, if no train waits for the one before it to arrive."""
    lengths = np.array([train.offset_s[-1] for train in trains])
    starts = ready_s + np.cumsum([train.pause_s for train in trains] + lengths) - lengths
    return starts, np.concatenate([start + train.offset_s for start, train in zip(starts, trains, strict=True)])


class Channel(Protocol):
    """A path that can be probed."""

    @property
    def max_rate_bps(self) -> float:
        """The fastest that the sender can send."""

    @property
    def max_size(self) -> int:
        """The largest IP packet that gets through."""

    def send(self, train: Train) -> pl.DataFrame:
        """Send the train and wait for it. Returns its probes: size, ttl, send_ns, recv_ns, lost, routers."""
