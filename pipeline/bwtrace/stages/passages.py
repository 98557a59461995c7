"""Any flow as the passages of its packets over the path: all that a kind of bottleneck may look at."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.stages.jitter import arrival_tick_s, jitter_s
from bwtrace.stages.trains import are_steady
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.frames import array_of, filled, floats_of
from bwtrace.tables.order import median, quantile
from bwtrace.tables.probe_arrays import ProbeArrays, spans
from bwtrace.tables.result import Coalescence
from bwtrace.timing.tcp.times import ACKS, TIMESTAMPS
from bwtrace.timing.udp.feedback import stated_tick_s
from bwtrace.timing.udp.rtp import RTP_CLOCK

_HOSTS_WAIT_S = 100e-6  # what the two hosts add to a delay
_HOSTS_OWN = 0.05  # the quantile of lone packets' delays that holds no queueing
_SLOW_LINKS = 4  # a least delay of more packets' times is a queue that always stood
_NEARLY = 0.15  # of a full packet; a frame of video is cut into equal parts, whose size differs from frame to frame
_FEWEST_LONE = 10
_EXACT = 0.005  # of a rate
_MUCH_MERGING = 0.05  # share of the packets


class Precision(NamedTuple):
    """How far the times can be trusted."""

    tick_s: float  # of the coarser of the two clocks
    blur_s: float  # by how much a gap between two arrivals may be off, through rounding or jitter
    card: Coalescence
    merged: bool  # offload put the packets in batches, which hides those that a link makes and its short waits
    by_acks: bool  # so the way back, and the receiver's wait before it answers, are part of each delay
    nominal: bool = False  # the send times are those at which frames were due, so the sender may have made the delays

    @property
    def noise_s(self) -> float:
        """By how much a delay may be off."""
        return max(self.tick_s, self.blur_s)

    @property
    def lateness_s(self) -> float:
        """By how much one arrival may seem later than another, with a card's wait."""
        return 1.2 * self.tick_s + self.blur_s + (self.card.delay_s or 0)

    @property
    def wait_s(self) -> float:
        """A shorter delay may be no queue at all."""
        return _HOSTS_WAIT_S + 1.2 * self.noise_s


class Arrivals(NamedTuple):
    """The packets of another flow in the same capture."""

    recv_ns: Ints
    bits: Floats


class Spans(NamedTuple):
    """Each runs from one packet to a later one."""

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


@dataclass(frozen=True, eq=False)
class Passages:
    """The packets that have both their times, in the order in which they crossed the path.

    One ACK, or one batch of a card, times only the last of several TCP segments. The running totals count the rest.
    """

    row: Ints  # among all packets
    send_s: Floats
    delay_s: Floats  # above the least for their size
    recv_ns: Ints  # on the capture's clock
    size_bits: Floats
    bits: Floats  # running total of what arrived
    sent_bits: Floats  # and of all that was sent
    loss_s: Floats  # when each lost packet was sent
    loss_bits: Floats  # and what had arrived by then
    ping_s: Floats  # the delay of pings at the time, or NaN
    packet_bits: float  # the size that holds most bytes
    trains: tuple[Ints, Ints]  # the first and the last packet of each run that was sent at a steady rate
    longest_train_bits: float  # of any kind of train
    adaptive: bool  # the sender follows the queue that it meets, so it has no trains
    rtt_s: float  # the least round trip, or 0 if it is not known
    others: tuple[Arrivals, ...]
    stated: Precision  # before the gaps are looked at
    missed: float = 0.0  # the share of the bits that the capture lacks; the running totals count them

    @classmethod
    def of(
        cls,
        probes: pl.DataFrame,
        trains: pl.DataFrame | None,
        tick_s: float,
        card: Coalescence,
        rtt_s: float = 0.0,
        others: tuple[Arrivals, ...] = (),
    ) -> "Passages":
        """`trains` are None for a sender that adapts."""
        timing = probes["timing"].first()
        if timing in (TIMESTAMPS, RTP_CLOCK):  # they do not show in which order several streams sent
            probes = probes.sort(pl.col("recv_ns").backward_fill(), nulls_last=True, maintain_order=True)
        arrays = ProbeArrays.of(probes["delay_ns", "size", "lost"].hstack([filled(probes["send_ns"])]))
        row, lost = np.flatnonzero(arrays.arrived), arrays.lost
        missed_bits = 8.0 * array_of(probes["missed_bytes"]) if trains is None else 0.0
        bits = np.cumsum(arrays.bits * (~lost if trains is None else arrays.arrived) + missed_bits)
        first = end = row[:0]
        if trains is not None:
            first, end = (np.searchsorted(row, edge) for edge in spans(trains.filter(are_steady(trains))))
        sizes, recv_ns = probes["size"].to_numpy()[row], probes["recv_ns"].gather(row).to_numpy()
        merged = trains is not None and probes["merged"].sum() > _MUCH_MERGING * probes.height
        packet_bits = 8.0 * float(np.bincount(sizes, sizes, minlength=1).argmax())
        blur_s = max(arrival_tick_s(np.diff(recv_ns)), stated_tick_s(timing))
        return cls(
            row=row,
            send_s=arrays.send_s[row],
            delay_s=_queueing_s(arrays.delay_s[row], arrays.bits[row] / max(packet_bits, 1), recv_ns),
            recv_ns=recv_ns,
            size_bits=arrays.bits[row],
            bits=bits[row],
            sent_bits=np.cumsum(arrays.bits + missed_bits)[row],
            loss_s=arrays.send_s[lost],
            loss_bits=bits[lost],
            ping_s=floats_of(probes["ping_ns"])[row] / 1e9,
            packet_bits=packet_bits,
            trains=(first[end > first], end[end > first] - 1),
            longest_train_bits=0.0 if trains is None else _longest_bits(trains),
            adaptive=trains is None,
            rtt_s=rtt_s,
            others=others,
            stated=Precision(tick_s, blur_s, card, merged, timing == ACKS, timing == RTP_CLOCK),
            missed=float(np.sum(missed_bits) / max(bits[-1:].sum(), 1)),
        )

    def __len__(self) -> int:
        return len(self.row)

    @cached_property
    def recv_s(self) -> Floats:
        """On the sender's clock, less the path's least delay."""
        return self.send_s + self.delay_s

    @cached_property
    def gap_out_s(self) -> Floats:
        """From each arrival to the next."""
        return np.diff(self.recv_s)

    def apart(self, packets: Ints) -> Ints:
        """Of these, the first in each round trip. Slow start may lose more at once than all the rest does."""
        return np.asarray(packets[np.unique(self.send_s[packets] // max(self.rtt_s, 1e-3), return_index=True)[1]])

    @cached_property
    def at_loss(self) -> Ints:
        """The packet beside each loss."""
        return np.asarray(np.searchsorted(self.bits, self.loss_bits).clip(max=len(self) - 1))

    @cached_property
    def is_reordered(self) -> bool:
        return bool((np.diff(self.recv_ns) < 0).any())

    @cached_property
    def precision(self) -> Precision:
        gap_in, gap_out, bits = np.diff(self.send_s), self.gap_out_s, np.diff(self.bits)
        spaced_by_link = (gap_in < np.maximum(self.delay_s[:-1], gap_out / 1.15)) & (np.diff(self.sent_bits) == bits)
        usual_bits = median(bits) if len(bits) else 0.0
        jitter = jitter_s(np.where(spaced_by_link & (bits == usual_bits), gap_out, np.nan), self.stated.blur_s)
        return self.stated._replace(blur_s=max(self.stated.blur_s, jitter))

    @cached_property
    def _doubts(self) -> Ints:
        """A running count of the packets around which the totals are off. A segment that was lost, and whose second
        copy the capture lacks, counts when it was first sent, which is a round trip or two before it crossed."""
        time_s, rtt_s = np.maximum.accumulate(self.send_s), self.rtt_s + self.delay_s
        first, last = (np.searchsorted(time_s, time_s + k * rtt_s).clip(max=len(self) - 1) for k in (-2, 1))
        arrived, sent = (total[last] - total[first] for total in (self.bits, self.sent_bits))
        return np.cumsum((sent - arrived) * self.missed > _EXACT * arrived * (1 - self.missed))

    def spans(self, packets: int) -> Spans:
        """From each packet to the first that lies at least so many full ones on."""
        last = np.searchsorted(self.bits, self.bits + (packets - 0.5) * self.packet_bits)
        first = np.flatnonzero(last < len(last))
        if self.missed:
            first = first[self._doubts[first] == self._doubts[last[first]]]
        last = last[first]
        return Spans(first, last, *(column[last] - column[first] for column in (self.bits, self.send_s, self.recv_s)))

    def unbroken(self, packets: int, held_up: Bools) -> Spans:
        """The spans in which every packet after the first joined a standing queue."""
        found, breaks = self.spans(packets), np.cumsum(~held_up)
        return found.where(breaks[found.first] == breaks[found.last])

    def backlog_bits(self, rate_bps: float, time_s: Floats, part: slice = slice(None)) -> Floats:
        """Of these packets at a link of their own, had they reached it at these times."""
        return backlog_bits(self.bits[part], time_s[part], rate_bps)

    def lone_waits_s(self, rate_bps: float) -> Floats:
        """Of the packets that met no other of their flow at a link of this rate, beyond what hosts and clocks add.

        A sender that adapts chooses its moments by the queue, so its packets are no fair sample.
        """
        lone = np.diff(self.send_s) > self.delay_s[:-1] + self.packet_bits / rate_bps
        waits = self.delay_s[1:][lone & (self.size_bits[1:] == self.packet_bits) & (np.diff(self.row) == 1)]
        if len(waits) < _FEWEST_LONE or self.adaptive:
            return np.zeros(1)
        return np.asarray(
            waits - quantile(waits, _HOSTS_OWN) - self.precision.noise_s - (self.precision.card.delay_s or 0)
        )


def backlog_bits(total_bits: Floats, time_s: Floats, rate_bps: float) -> Floats:
    """What would have waited before each packet at a link of this rate.

    This is Lindley's recursion. It is also how many tokens a bucket of that rate would have been short of full.
    """
    ahead = total_bits - rate_bps * time_s
    return np.asarray(ahead - np.minimum.accumulate(ahead))


def _queueing_s(delay_s: Floats, size: Floats, recv_ns: Ints) -> Floats:
    """Without the time that links took to send each, if a small one set the least delay. A full `size` is 1."""
    is_full = np.abs(size - 1) < _NEARLY
    if is_full.sum() < 2 or size[delay_s.argmin()] >= 1:
        return delay_s
    most_s = _SLOW_LINKS * max(float(median(np.diff(recv_ns[is_full]))), 0) / 1e9
    return np.asarray(np.maximum(delay_s - size * min(float((delay_s[is_full] / size[is_full]).min()), most_s), 0))


def _longest_bits(trains: pl.DataFrame) -> float:
    return 8 * float(((trains["probes"] - trains["lost"]).to_numpy() * trains["size"].to_numpy()).max(initial=0))
