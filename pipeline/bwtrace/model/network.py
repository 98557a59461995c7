"""A chain of links with their cross traffic, simulated a stretch of time after another.

There is a router before the first link and after each, so a probe sent with TTL k + 1 crosses k links.
"""

from typing import Any, NamedTuple

import numpy as np

from bwtrace.model.links.fifo import Queue
from bwtrace.model.links.registry import server
from bwtrace.model.scenario import Link
from bwtrace.model.traffic import CrossTraffic
from bwtrace.tables.arrays import Floats, Ints

_STRETCH_PACKETS = 60_000
_LOAD_BINS_PER_S = 1000
_FLOWS_APART = 1009  # more than an entry's sources, and a prime, so that entries do not fall on the same queues
_FULL_PACKET_BYTES = 1500


class _Packets(NamedTuple):
    time_s: Floats
    size: Ints
    probe: Ints  # its number; or for cross traffic, its flow's, which is negative
    last_link: Ints

    def where(self, rows: Any) -> "_Packets":
        return _Packets(*(column[rows] for column in self))

    def then(self, *later: "_Packets") -> "_Packets":
        return _Packets(*(np.concatenate(column) for column in zip(self, *later, strict=True)))

    def in_order(self) -> "_Packets":
        return self.where(np.argsort(self.time_s, kind="stable")) if (np.diff(self.time_s) < 0).any() else self

    def last_probe_s(self) -> float:
        return float(self.time_s[self.probe >= 0].max(initial=-np.inf))


_NONE = _Packets(np.empty(0), np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, np.int32))


class _Hop:
    """One link, the cross traffic that enters at it, and the load that this alone would put on it."""

    def __init__(self, index: int, link: Link, rng: np.random.Generator, start_s: float) -> None:
        self.index, self.link = index, link
        self.sources = [
            CrossTraffic(*both, start_s) for both in zip(link.cross, rng.spawn(len(link.cross)), strict=True)
        ]
        self.waiting = _NONE  # on their way here
        self.held = _NONE  # here, and not yet sure of their turn
        self.served = 0
        self._server = server(link, rng)
        room = int(link.burst // _FULL_PACKET_BYTES) if link.kind == "policer" else link.queue
        self._unprobed = Queue(link.capacity, room)
        self._load: list[tuple[int, Floats]] = []

    def advance(self, now_s: float, horizon_s: float, coming: _Packets) -> _Packets:
        """Serve all that arrives before the horizon. Returns the probes and the traffic that goes on."""
        through = self.waiting.then(coming).in_order()
        due = int(np.searchsorted(through.time_s, horizon_s))
        self.waiting, parts = through.where(np.s_[due:]), []
        for entry, (traffic, cross) in enumerate(zip(self.sources, self.link.cross, strict=True)):
            times, sizes, source = traffic.by_source(horizon_s)
            flow = (1 + (self.index + entry) * _FLOWS_APART + source).astype(np.int32)
            parts.append(_Packets(times, sizes, -flow, np.full(len(sizes), self.index + cross.hops - 1, np.int32)))
        arrivals = through.where(np.s_[:due]).then(*parts).in_order()
        self._count(now_s, horizon_s, arrivals.time_s, arrivals.size * (arrivals.probe < 0))
        self.served += len(arrivals.size)
        here = self.held.then(arrivals) if len(self.held.size) else arrivals
        leaves = self._server.decide(here.time_s, here.size, np.maximum(-here.probe, 0), horizon_s)
        if self.link.tick:
            leaves = np.ceil(leaves / self.link.tick) * self.link.tick
        self.held = here.where(np.flatnonzero(np.isinf(leaves)))
        onward = np.flatnonzero(((here.probe >= 0) | (here.last_link > self.index)) & np.isfinite(leaves))
        return here.where(onward)._replace(time_s=leaves[onward] + self.link.delay)

    def busy_until_s(self, now_s: float) -> float:
        """A time before which it has not served every probe; negative if it has."""
        held_bits = 8.0 * self.held.size[self.held.probe >= 0].sum()
        return max(self.waiting.last_probe_s(), now_s + held_bits / self.link.capacity if held_bits else -np.inf)

    def _count(self, now_s: float, horizon_s: float, time_s: Floats, cross_size: Ints) -> None:
        carried = np.append(0, np.cumsum(cross_size * ~np.isnan(self._unprobed.serve(time_s, cross_size))))
        first, last = int(now_s * _LOAD_BINS_PER_S), int(horizon_s * _LOAD_BINS_PER_S)
        edges = np.searchsorted(time_s, np.arange(first + 1, last + 1) / _LOAD_BINS_PER_S)
        self._load.append((first, np.diff(carried[edges], prepend=0, append=carried[-1])))

    def cross_rate(self, start_s: float, end_s: float) -> float:
        first, end = int(start_s * _LOAD_BINS_PER_S), int(end_s * _LOAD_BINS_PER_S)
        total = sum(bins[max(first - at, 0) : max(end - at, 0)].sum() for at, bins in self._load)
        return 8.0 * total * _LOAD_BINS_PER_S / max(end - first, 1)


class Network:
    def __init__(self, links: list[Link], rng: np.random.Generator, start_s: float = 0.0) -> None:
        """Loads begin to change at `start_s`."""
        self._hops = [_Hop(index, link, rng, start_s) for index, link in enumerate(links)]
        self.now_s = 0.0
        self.packets_per_s = sum(source.peak_packets_per_s for hop in self._hops for source in hop.sources)

    @property
    def packet_hops(self) -> int:
        return sum(hop.served for hop in self._hops)

    def carry(self, send_s: Floats, sizes: Ints, ttls: Ints) -> Floats:
        """Send probes, none before `now_s`. Returns when each reached the router after its last link, or NaN."""
        last_link = np.minimum(ttls - 2, len(self._hops) - 1).astype(np.int32)
        ends_s = np.where(last_link < 0, send_s, np.nan)
        unsent = _Packets(send_s, sizes, np.arange(len(sizes), dtype=np.int32), last_link).where(last_link >= 0)
        stretch_s = _STRETCH_PACKETS * len(self._hops) / max(self.packets_per_s, 1.0)
        while (latest := max(unsent.where(np.s_[-1:]).last_probe_s(), self._busy_until_s())) >= 0:
            horizon_s = min(self.now_s + stretch_s, np.nextafter(latest, np.inf))
            due = int(np.searchsorted(unsent.time_s, horizon_s))
            passing, unsent = unsent.where(np.s_[:due]), unsent.where(np.s_[due:])
            for hop in self._hops:
                passing = hop.advance(self.now_s, horizon_s, passing)
                ended = passing.where((passing.last_link == hop.index) & (passing.probe >= 0))
                ends_s[ended.probe] = ended.time_s
                passing = passing.where(passing.last_link > hop.index)
            self.now_s = horizon_s
        return ends_s

    def _busy_until_s(self) -> float:
        return max(hop.busy_until_s(self.now_s) for hop in self._hops)

    def cross_rates(self, start_s: float, end_s: float) -> Floats:
        """The rate of cross traffic that each link would have carried without the probes, to the millisecond."""
        return np.array([hop.cross_rate(start_s, min(end_s, self.now_s)) for hop in self._hops])
