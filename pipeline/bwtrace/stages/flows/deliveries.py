"""The packets of many flows that have both their times, and the queue that each met."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bwtrace.tables.arrays import NO_TIME, Bools, Floats, Ints
from bwtrace.tables.flow_probes import FlowProbes
from bwtrace.tables.slices import Slices

HOSTS_JITTER_S = 1e-3
SAME_PACE = 0.025

_SLOW_LINKS = 2  # of a path, that each take a packet's whole time
_SAMPLE = 100  # gaps of a flow, from which its pace is taken
_QUICK = 0.1  # a quantile
_BRIEF_S = 0.01
_MOSTLY_ALONE = 0.85
_MOST_SKEW = 2e-4
_SKEW_SHOWS_S = 2.0  # a shorter flow drifts by less than the hosts' jitter


@dataclass(frozen=True, eq=False)
class Deliveries:
    """Each flow's are in order of sending."""

    recv_s: Floats
    delay_s: Floats  # above the flow's least
    bits: Floats  # running total of what crossed the link, in packets with and without their times
    flows: Slices
    packet_bits: Floats  # of each flow's full ones
    tick_s: Floats
    by_acks: Bools
    kept_busy: Bools | bool = False  # since the one before, packets of other flows waited at the same link throughout

    @classmethod
    def of(cls, chunk: FlowProbes) -> tuple["Deliveries", Ints]:
        """With their rows among the probes."""
        probes = chunk.probes
        row = np.flatnonzero((probes["send_ns"] != NO_TIME) & (probes["recv_ns"] != NO_TIME))
        flows, recv_ns, size = chunk.flows.among(row), probes["recv_ns"][row], probes["size"]
        delay_ns, full = recv_ns - probes["send_ns"][row], chunk.flows.max(size, 0)
        recv_s, delay_s = ((times - flows.spread(flows.first(times, 0))) / 1e9 for times in (recv_ns, delay_ns))
        delay_s, least_s = _above_least(delay_s, recv_s, 2 * size[row] > flows.spread(flows.max(size[row], 0)), flows)
        bits = probes.crossed_bits[row].astype(np.float64)
        found = cls(recv_s, delay_s, bits, flows, 8.0 * full, chunk.tick_s, chunk.by_acks)
        # The handshake may show that even the least delayed met a queue, beyond the time that links took to send it.
        floor_ns = np.where(chunk.floor_ns == NO_TIME, np.nan, chunk.floor_ns - flows.first(delay_ns, 0))
        delay_s += flows.spread(
            np.fmax(least_s - floor_ns / 1e9 - _SLOW_LINKS * found.packet_bits * found.quick_pace, 0)
        )
        return found, row

    @cached_property
    def gap_s(self) -> Floats:
        """Since the flow's delivery before; 0 for its first."""
        return self.steps(self.recv_s)

    @cached_property
    def gap_bits(self) -> Floats:
        return self.steps(self.bits)

    @cached_property
    def _paces(self) -> tuple[Floats, Slices]:
        rows, flows = Slices.of_counts((self.flows.counts - 1).clip(0)).sample(_SAMPLE)
        rows += flows.spread(np.cumsum(self.flows.counts > 0))  # past each flow's first
        return (self.recv_s[rows] - self.recv_s[rows - 1]) / (self.bits[rows] - self.bits[rows - 1]).clip(1), flows

    @cached_property
    def pace(self) -> Floats:
        """Each flow's usual seconds per bit."""
        return self._paces[1].quantile(self._paces[0], 1 / 2)

    @cached_property
    def quick_pace(self) -> Floats:
        """That of its quickest gaps, which is its link's if it often sent faster."""
        return self._paces[1].quantile(self._paces[0], _QUICK)

    @cached_property
    def is_close(self) -> Bools:
        """Whether each came at that pace."""
        return np.asarray(
            np.abs(self.gap_s - self.gap_bits * self.flows.spread(self.quick_pace)) < SAME_PACE * self.gap_s
        )

    @cached_property
    def noise_s(self) -> Floats:
        """For each flow. A shorter delay may be no queue at all."""
        return HOSTS_JITTER_S + 1.2 * self.tick_s

    @cached_property
    def held_up(self) -> Bools:
        """Whether each waited, and was sent before the one ahead of it had left the queue."""
        packet_s = self.packet_bits * self.pace
        waited = self.delay_s > self.flows.spread(np.fmax(self.noise_s, packet_s / 2))
        follows = self.gap_s < self.delay_s + np.minimum(
            self.gap_bits * self.flows.spread(self.pace), self.flows.spread(2 * packet_s)
        )
        return np.asarray((waited & np.roll(waited, 1) & follows | self.kept_busy) & ~self.flows.is_first)

    @property
    def standing_s(self) -> Floats:
        """For how long each flow's queue stood."""
        return self.flows.sum(self.gap_s * self.held_up)

    def active_s(self, rtt_s: Floats | float) -> Floats:
        """Each flow's time. Of a longer silence, only two round trips count."""
        longest_s = 2 * (rtt_s + self.flows.max(self.delay_s, 0.0)) + _BRIEF_S
        return self.flows.sum(np.where(self.held_up, self.gap_s, np.minimum(self.gap_s, self.flows.spread(longest_s))))

    def is_prompt(self, urgent: Bools) -> Bools:
        """A receiver that often acknowledges pairs may hold back the ACK of a lone segment, unless that is `urgent`."""
        alone = self.gap_bits <= self.flows.spread(self.packet_bits)
        waits = self.by_acks & (self.flows.sum(alone) < _MOSTLY_ALONE * self.flows.counts)
        return np.asarray(urgent | ~(alone & self.flows.spread(waits)))

    def steps(self, values: Floats) -> Floats:
        change = np.empty_like(values)
        np.subtract(values[1:], values[:-1], out=change[1:])
        change[self.flows.is_first] = 0
        return change

    def only(self, chosen: Bools) -> "Deliveries":
        """Of these flows."""
        if chosen.all():
            return self
        rows, flows = np.flatnonzero(self.flows.spread(chosen)), Slices.of_counts(self.flows.counts[chosen])
        each = self.packet_bits[chosen], self.tick_s[chosen], self.by_acks[chosen]
        return Deliveries(self.recv_s[rows], self.delay_s[rows], self.bits[rows], flows, *each)


def _above_least(delay_s: Floats, time_s: Floats, is_large: Bools, flows: Slices) -> tuple[Floats, Floats]:
    """With each flow's least. Small packets cross every link sooner, so the large ones set it. Skew tilts it."""
    large_s, duration_s = np.where(is_large, delay_s, np.inf), flows.last(time_s, 0.0)
    if (is_long := (duration_s > _SKEW_SHOWS_S) & (flows.counts >= 3)).any():
        starts = flows.starts[:, None] + flows.counts[:, None] * np.arange(3) // 3
        early, _, late = Slices(np.append(starts, len(delay_s))).min(np.minimum(large_s, 1e9)).reshape(-1, 3).T
        skew = (late - early) / (2 / 3 * duration_s.clip(_SKEW_SHOWS_S))
        drift_s = flows.spread(np.where(is_long & (np.abs(skew) < _MOST_SKEW), skew, 0)) * time_s
        delay_s, large_s = delay_s - drift_s, large_s - drift_s
    least_s = flows.min(large_s)
    return np.maximum(delay_s - flows.spread(least_s), 0), least_s
