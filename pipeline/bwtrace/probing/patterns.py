"""Fixed probe schedules. Their defaults follow the narrow link's capacity, never the load."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bwtrace.model.scenario import Pattern, Probes
from bwtrace.probing.train import FULL_TTL, Train

_PAUSE_OVER_GAP = 6  # a pause this much longer than the widest gap is sure to be read as a train's end
# Between pairs, in packets' times. Together they keep the pairs below 3% of the capacity. Pauses under a quarter of
# the usual one can be taken for a sender's timer tick, and the least is just above that.
_PAIRS_LEAST_PAUSE, _PAIRS_MEAN_EXTRA_PAUSE = 15, 55


@dataclass(frozen=True)
class Plan:
    """A scenario's `probes`, and what it may assume about the path."""

    keys: Probes
    capacity_bps: float
    line_rate_bps: float
    links: int
    rng: np.random.Generator

    @property
    def size(self) -> int:
        return self.keys.size or 1500

    def rates(self, *shares_of_capacity: float) -> list[float]:
        return self.keys.rates or [share * self.capacity_bps for share in shares_of_capacity]

    def shuffled(self, rates: list[float], repeats: int) -> list[float]:
        """Rounds of all rates, each in a new order, so that a change in load is not taken for one of rate."""
        return [rate for _ in range(self.keys.repeats or repeats) for rate in self.rng.permutation(rates)]

    def time_for(self, packets: float, at_least_s: float = 0.0) -> float:
        """Time for the narrow link to send that many packets, unless the scenario sets the pause."""
        usual = max(packets * 8 * self.size / self.capacity_bps, at_least_s)
        return usual if self.keys.pause is None else self.keys.pause

    def pause(self, packets: float, at_least_s: float = 0.0) -> float:
        """It varies, so as to lock onto no period."""
        return self.time_for(packets, at_least_s) * (1 + 0.3 * self.rng.random())


def _sweep(plan: Plan) -> list[Train]:
    length, rates = plan.keys.length or 200, plan.rates(*np.linspace(0.06, 1.2, 20))
    return [
        Train.steady(rate, length, plan.size, plan.pause(6 * length, _PAUSE_OVER_GAP * 8 * plan.size / min(rates)))
        for rate in plan.shuffled(rates, 5)
    ]


def _stream(plan: Plan) -> list[Train]:
    """One long run per rate, as iperf sends."""
    length, rates = plan.keys.length or 2000, plan.rates(*np.linspace(0.1, 1.1, 8))
    return [Train.steady(rate, length, plan.size, plan.pause(6 * length)) for rate in rates * (plan.keys.repeats or 1)]


def _pairs_at(rates: Callable[[Plan], list[float]], repeats: int) -> Callable[[Plan], list[Train]]:
    """Poisson sampling: after the least pause comes an exponential one.

    The pairs then see the traffic's time average, whatever its rhythm (Kang, Liu, Dai and Loguinov, Packet-Pair
    Bandwidth Estimation: Stochastic Analysis of a Single Congested Node, 2004, section IV).
    """

    def pairs(plan: Plan) -> list[Train]:
        apart_s = _PAUSE_OVER_GAP * 8 * plan.size / min(rates(plan))
        least_s, extra_s = (
            plan.time_for(packets, apart_s) for packets in (_PAIRS_LEAST_PAUSE, _PAIRS_MEAN_EXTRA_PAUSE)
        )
        return [
            Train.steady(rate, plan.keys.length or 2, plan.size, least_s + plan.rng.exponential(extra_s))
            for rate in plan.shuffled(rates(plan), repeats)
        ]

    return pairs


def _chirps(plan: Plan) -> list[Train]:
    rates = plan.rates(0.08, 2.0)
    gaps = 8 * plan.size / np.geomspace(min(rates), max(rates), (plan.keys.length or 19) - 1)
    return [
        Train.spaced(gaps, plan.size, plan.pause(200, _PAUSE_OVER_GAP * gaps[0]))
        for _ in range(plan.keys.repeats or 300)
    ]


def _envelope(plan: Plan) -> list[Train]:
    length, rates = plan.keys.length or 200, plan.keys.rates or [plan.line_rate_bps, 1.1 * plan.capacity_bps]
    return [
        Train.envelope(rate, length, plan.size, plan.pause(12 * length), hop)
        for hop in range(1, plan.links + 1)
        for rate in plan.shuffled(rates, 20)
    ]


def _pathneck(plan: Plan) -> list[Train]:
    """Load packets between two runs of small ones, which expire one at each router from each end."""
    length, ttls = plan.keys.length or 60, np.arange(1, plan.links + 2)
    size = np.concatenate([np.full(len(ttls), 60), np.full(length, plan.keys.size or 500), np.full(len(ttls), 60)])
    ttl = np.concatenate([ttls, np.full(length, FULL_TTL), ttls[::-1]])
    offset = np.append(0.0, np.cumsum(8 * size[1:] / (plan.keys.rates or [plan.line_rate_bps])[0]))
    return [Train(plan.pause(12 * length), offset, size, ttl) for _ in range(plan.keys.repeats or 20)]


PATTERNS: dict[Pattern, Callable[[Plan], list[Train]]] = {
    "sweep": _sweep,
    "stream": _stream,
    "pairs": _pairs_at(lambda plan: plan.rates(*np.linspace(0.1, 1.4, 14)), 400),
    "two-spacings": _pairs_at(lambda plan: plan.rates(1.05, 4.0), 2000),
    "back-to-back": _pairs_at(lambda plan: plan.keys.rates or [plan.line_rate_bps], 1500),
    "pairs-at-capacity": _pairs_at(lambda plan: plan.rates(1.0), 1500),
    "chirps": _chirps,
    "envelope": _envelope,
    "pathneck": _pathneck,
}
