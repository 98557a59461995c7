"""Sends bwtrace's own pair patterns through ns-2, and gives the gaps that the paper's equations start from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.papers import scores
from benchmarks.papers.single_node.network import SIZE, Link, Network, network
from bwtrace.estimators.phases import link_through
from bwtrace.model.scenario import Probes
from bwtrace.probing.patterns import PATTERNS, Plan
from bwtrace.probing.train import Train
from bwtrace.tables.arrays import Floats

CAPACITY_BPS, LOAD = 1.5e6, 0.85  # wherever the paper names no others
BITS = 8 * SIZE
DELTA_S = BITS / CAPACITY_BPS
TWO_SPACINGS = (1 / 1.05, 1 / 4)  # those of the pattern `two-spacings`


def busy(capacity_bps: float = CAPACITY_BPS, *, cbr: bool = False) -> Link:
    return Link(capacity_bps, LOAD * capacity_bps, cbr_size=500 if cbr else None)


class Probing(NamedTuple):
    links: tuple[Link, ...]
    trains: int  # in all
    spacings: Sequence[float] = (1.0,)  # in probes' times on the last link
    length: int = 2
    mean_bps: float | None = None  # of the probes; the pauses are then exponential with no least one
    periodic: bool = False  # or all equal

    def schedule(self, rng: np.random.Generator) -> list[Train]:
        capacity = self.links[-1].capacity_bps
        rates = [capacity / spacing for spacing in self.spacings]
        keys = Probes(pattern="pairs", rates=rates, repeats=self.trains // len(rates), length=self.length)
        trains = PATTERNS["pairs"](Plan(keys, capacity, Network.max_rate_bps, len(self.links), rng))
        if self.mean_bps is None:
            return trains
        pause_s = self.length * BITS / self.mean_bps - trains[0].offset_s[-1]
        return [train.after(pause_s if self.periodic else rng.exponential(pause_s)) for train in trains]


class Sampled(NamedTuple):
    probes: pl.DataFrame
    send_s: Floats  # a row for each train that lost no probe
    recv_s: Floats
    unprobed_spare_bps: float
    spare_bps: float  # while the probes ran

    @property
    def gap_in_s(self) -> Floats:
        return np.asarray(np.diff(self.send_s).mean(axis=1))

    @property
    def gap_out_s(self) -> Floats:
        return np.asarray(np.diff(self.recv_s).mean(axis=1))


def sample(job: tuple[Probing, int]) -> Sampled:
    probing, seed = job
    with network(probing.links, seed) as path:
        probes, spare = path.send_all(probing.schedule(np.random.default_rng([seed, 1]))), path.spare_bps()
    send_s, recv_s = (
        ((probes[name] - probes["send_ns"][0]) / 1e9).to_numpy().reshape(-1, probing.length)
        for name in ("send_ns", "recv_ns")
    )
    whole = ~np.isnan(recv_s).any(axis=1)
    return Sampled(probes, send_s[whole], recv_s[whole], path.unprobed_spare_bps, spare)


def samples(probings: Sequence[Probing], seeds: range) -> list[list[Sampled]]:
    return scores.by_case(sample, probings, seeds)


def counts_up_to(total: int) -> Floats:
    """The numbers of pairs at which a running estimate is plotted."""
    return np.linspace(total / 50, total, 50)


def running_mean(values: Floats, counts: Floats) -> Floats:
    return np.asarray(np.interp(counts, np.arange(len(values)) + 1, np.cumsum(values)) / counts)


def running_link(run: Sampled, counts: Floats) -> tuple[Floats, Floats]:
    """The capacity and the available bandwidth from so many pairs at two spacings (equations 27 and 29)."""
    wide = run.gap_in_s > run.gap_in_s.mean()
    before, after = (
        np.column_stack([running_mean(gaps[which] / BITS, counts / 2) for which in (wide, ~wide)])
        for gaps in (run.gap_in_s, run.gap_out_s)
    )
    return link_through(before, after)


def spruce_samples(run: Sampled, capacity_bps: float) -> Floats:
    """Equation 32. Unlike bwtrace's `spruce`, their mean may be negative, as it is in the paper's figure 9."""
    return capacity_bps * (2 - run.gap_out_s / run.gap_in_s)
