"""A TCP transfer as the deliveries that its trace can time. All flows between the two hosts count together."""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Bools, Floats, Ints

_LEAST_WAIT_S = 100e-6  # what the hosts add


class Spans(NamedTuple):
    """Each runs from one delivery to a later one."""

    first: Ints
    last: Ints
    bits: Floats
    in_s: Floats  # that the sender took
    out_s: Floats  # that they took to arrive

    @property
    def pace(self) -> Floats:
        """Seconds per bit."""
        return self.out_s / self.bits

    def where(self, chosen: Bools) -> "Spans":
        return Spans._make(column[chosen] for column in self)


class Deliveries(NamedTuple):
    """In the order in which they crossed the path. One ACK, or one batch of a card, delivers several segments."""

    send_s: Floats
    delay_s: Floats
    bits: Floats  # running total
    loss_s: Floats  # when each lost segment was sent
    loss_bits: Floats  # and the running total by then
    segment_bits: float  # of a full one
    tick_s: float  # of the coarser clock
    recv_tick_s: float

    @classmethod
    def of(cls, probes: pl.DataFrame, tick_s: float) -> "Deliveries":
        """Timestamps do not show in which order several flows sent, so then the order is that of arrival."""
        if probes["timing"].first() == "tcp-timestamps":
            probes = probes.sort(pl.col("recv_ns").backward_fill(), nulls_last=True, maintain_order=True)
        lost, size = probes["lost"].to_numpy(), probes["size"].to_numpy()
        timed = probes["delay_ns"].is_not_null().to_numpy()
        send_ns = probes["send_ns"].backward_fill().forward_fill().fill_null(0).to_numpy()
        send_s, bits = (send_ns - send_ns[0]) / 1e9, np.cumsum(size * 8.0 * ~lost)
        return cls(
            send_s[timed],
            probes["delay_ns"].drop_nulls().to_numpy() / 1e9,
            bits[timed],
            send_s[lost],
            bits[lost],
            8.0 * float(np.bincount(size, size).argmax()),
            tick_s,
            arrival_tick_s(np.diff(probes["recv_ns"].drop_nulls().to_numpy()) / 1e9),
        )

    @property
    def recv_s(self) -> Floats:
        return self.send_s + self.delay_s

    @property
    def least_wait_s(self) -> float:
        """A shorter delay may be no queue at all."""
        return _LEAST_WAIT_S + 1.2 * self.tick_s

    def spans(self, segments: int) -> Spans:
        """From each delivery to the first that lies at least so many full segments on."""
        last = np.searchsorted(self.bits, self.bits + (segments - 0.5) * self.segment_bits)
        first = np.flatnonzero(last < len(last))
        last, recv_s = last[first], self.recv_s
        return Spans(first, last, *(column[last] - column[first] for column in (self.bits, self.send_s, recv_s)))

    def unbroken(self, segments: int, held_up: Bools) -> Spans:
        """The spans in which every delivery after the first joined a standing queue."""
        spans, breaks = self.spans(segments), np.cumsum(~held_up)
        return spans.where(breaks[spans.first] == breaks[spans.last])

    def sent_into_queue(self, spans: Spans) -> Bools:
        """Whether all of a span was sent while its first segment still waited, so that the link was never idle.

        That is settled before any other traffic comes between them, so it favours no span for what it met.
        """
        return np.asarray(spans.in_s + self.least_wait_s < self.delay_s[spans.first])

    def backlog_bits(self, rate_bps: float, time_s: Floats) -> Floats:
        """What would have waited behind each at a link of its own with this rate, had they reached it then."""
        ahead = self.bits - rate_bps * time_s
        return np.asarray(ahead - np.minimum.accumulate(ahead))


def arrival_tick_s(gap_s: Floats) -> float:
    """The clock's resolution. A simulated link's gaps share a divisor too, but only a clock makes gaps of zero."""
    gap_ns = np.round(gap_s[:4096] * 1e9).astype(np.int64)
    beat = max(int(np.gcd.reduce(gap_ns)), 1)
    decimal: int = max(10**k for k in range(10) if beat % 10**k == 0)
    return (decimal if gap_ns.all() else beat) / 1e9
