"""Cross traffic: packets drawn a stretch of time after another.

A source spaces its packets along an axis of bits, on which its mean rate is 1. The load's profile maps that
axis to time, so every kind of source can follow steps, ramps and sines.
"""

from collections.abc import Iterator

import numpy as np

from bwtrace.model.scenario import Cross
from bwtrace.read.formats import read_packets
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.errors import InputError

_BATCH = 4096
_PARETO_SOURCES, _PARETO_BURST_PACKETS = 16, 20
_PROFILE_POINTS = 256

Batches = Iterator[tuple[Floats, Ints]]  # each packet's place on the axis, and its size


def captured_traffic(file: str) -> tuple[Floats, Ints]:
    """The IP packets of a capture, as seconds since the first and sizes."""
    packets = (
        read_packets(file, [])
        .transform(lambda piece: piece.select("time_ns", "ip_size").drop_nulls())
        .whole()
        .sort("time_ns")
    )
    if packets["time_ns"].n_unique() < 2:
        raise InputError(file, "has too few IP packets to serve as cross traffic")
    times = packets["time_ns"].to_numpy()
    return (times - times[0]) / 1e9, packets["ip_size"].to_numpy().astype(np.int64)


class CrossTraffic:
    """One `cross` entry of a scenario."""

    def __init__(self, cross: Cross, rng: np.random.Generator, start_s: float = 0.0) -> None:
        self._cross, self._rng, self._start_s = cross, rng, start_s
        weights = np.array(cross.weights or [1.0] * len(cross.sizes))
        self._weights = weights / weights.sum()
        self._mean_bits = 8 * float(self._weights @ cross.sizes)
        self.rate = cross.rate or 0.0
        if cross.file:
            times, sizes = captured_traffic(str(cross.file))
            period = times[-1] * len(times) / (len(times) - 1)
            self.rate = 8 * float(sizes.sum()) / period if cross.rate is None else cross.rate
            self._mean_bits = 8 * float(sizes.mean())
            self._sources = [self._replay(times / period, sizes)]
        else:
            kind = {"cbr": self._cbr, "poisson": self._poisson, "pareto": self._pareto}[cross.kind]
            count = cross.sources or (_PARETO_SOURCES if cross.kind == "pareto" else 1)
            self._sources = [kind(count) for _ in range(count)]
        self._held = [next(source) for source in self._sources]
        self._now = self._bits = 0.0
        self.peak_packets_per_s = max(self.rate, *(cross.change.to if cross.change else [0])) / self._mean_bits

    def until(self, horizon: float) -> tuple[Floats, Ints]:
        """The arrival times and sizes since the last call. Only each source's own are in order."""
        return self.by_source(horizon)[:2]

    def by_source(self, horizon: float) -> tuple[Floats, Ints, Ints]:
        """The same, and the number of each packet's source."""
        time = np.linspace(self._now, horizon, _PROFILE_POINTS if self._cross.change else 2)
        rates = self._rate_at((time[1:] + time[:-1]) / 2)
        bits = self._bits + np.concatenate([[0], np.cumsum(rates * np.diff(time))])
        self._now, self._bits = horizon, bits[-1]
        taken, owners = [], []
        for k, source in enumerate(self._sources):
            while self._held[k][0][-1] < self._bits:
                taken.append(self._held[k])
                owners.append(k)
                self._held[k] = next(source)
            places, sizes = self._held[k]
            count = np.searchsorted(places, self._bits)
            taken.append((places[:count], sizes[:count]))
            owners.append(k)
            self._held[k] = places[count:], sizes[count:]
        places, sizes = (np.concatenate(column) for column in zip(*taken, strict=True))
        steady = not self._cross.change and self.rate
        times = places / self.rate if steady else np.interp(places, bits, time)
        return times, sizes, np.repeat(owners, [len(part) for part, _ in taken])

    def _rate_at(self, time: Floats) -> Floats:
        change = self._cross.change
        if change is None:
            return np.full(len(time), self.rate)
        levels, phase = np.array([self.rate, *change.to]), np.maximum(time - self._start_s, 0) / change.every
        if change.shape == "steps":
            return np.asarray(np.take(levels, phase.astype(int), mode="clip"))
        if change.shape == "ramp":
            return np.asarray(np.interp(phase, np.arange(len(levels)), levels))
        at = phase.astype(int)  # half a wave from each level to the next, and round again
        here, there = levels[at % len(levels)], levels[(at + 1) % len(levels)]
        return np.asarray(here + (there - here) * (1 - np.cos(np.pi * (phase - at))) / 2)

    def _sizes(self) -> Ints:
        sizes = self._cross.sizes
        if len(sizes) == 1:
            return np.full(_BATCH, sizes[0])
        return self._rng.choice(sizes, _BATCH, p=self._weights)

    def _cbr(self, sources: int) -> Batches:
        at = -self._rng.uniform(0, self._mean_bits * sources)
        while True:
            sizes = self._sizes()
            places = at + np.cumsum(8.0 * sources * sizes)
            at = places[-1]
            yield np.maximum(places, 0), sizes

    def _poisson(self, sources: int) -> Batches:
        at = 0.0
        while True:
            places = at + np.cumsum(self._rng.exponential(self._mean_bits * sources, _BATCH))
            at = places[-1]
            yield places, self._sizes()

    def _pareto(self, sources: int) -> Batches:
        """Twice the source's mean rate while on; on and off times have one Pareto distribution."""
        shape, burst = self._cross.shape, self._cross.burst
        mean = burst * self.rate if burst and self.rate else _PARETO_BURST_PACKETS * self._mean_bits * sources / 2
        least = mean * (shape - 1) / shape
        on_ends, off_before = np.array([self._rng.uniform(0, mean)]), np.array([self._rng.uniform(0, mean)])
        off_before *= self._rng.integers(2)
        on_time = 0.0
        while True:
            sizes = self._sizes()
            on_times = on_time + np.cumsum(4.0 * sources * sizes)
            on_time = on_times[-1]
            while on_ends[-1] <= on_time:
                on, off = least * (1 + self._rng.pareto(shape, (2, 256))).cumsum(axis=1)
                on_ends, off_before = np.append(on_ends, on_ends[-1] + on), np.append(off_before, off_before[-1] + off)
            period = np.searchsorted(on_ends, on_times, side="right")
            yield on_times + off_before[period], sizes
            on_ends, off_before = on_ends[period[-1] :], off_before[period[-1] :]

    def _replay(self, phases: Floats, sizes: Ints) -> Batches:
        total, lap = 8.0 * sizes.sum(), 0
        while True:
            yield (lap + phases) * total, sizes
            lap += 1
