"""BART's search: short trains at random rates, each of which moves one Kalman filter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bwtrace.estimators.published.bart import AGILITY, BART, Filter
from bwtrace.probing.searches.prober import PoliteSender, evidence
from bwtrace.probing.train import Channel, Round
from bwtrace.tables.answer import Estimate

_TRAINS, _LENGTH, _SIZE, _PAUSE_S = 40, 17, 1500, 0.1
_RATES = 0.1, 2.0  # over the dispersion rate, so that over half of the trains overload the path whatever its load


@dataclass
class _Follower:
    channel: Channel
    trains: int = _TRAINS
    length: int = _LENGTH
    size: int = _SIZE
    pause_s: float = _PAUSE_S
    agility: float = AGILITY

    def __post_init__(self) -> None:
        self._filter, self._rng = Filter(self.agility), np.random.default_rng(0)
        self._dispersion_bps: float | None = None

    def measure(self, _last_bps: float | None = None) -> list[Estimate]:
        prober = PoliteSender(self.channel)
        self._dispersion_bps = self._dispersion_bps or prober.dispersion_rate(self.length, self.size)
        if self._dispersion_bps is None:
            return []
        for share in self._rng.uniform(*_RATES, self.trains):
            prober.pause_s = max(prober.pause_s, self.pause_s)
            prober.steady(share * self._dispersion_bps, self.length, self.size)
        self._filter.take(evidence(prober.sent[-self.trains :]))
        return [answer.but(estimator=BART.name) for answer in self._filter.answers()]


def follow(channel: Channel, **parameters: Any) -> Round:
    return _Follower(channel, **parameters).measure


def search(
    channel: Channel,
    *,
    trains: int = _TRAINS,
    length: int = _LENGTH,
    size: int = _SIZE,
    pause_s: float = _PAUSE_S,
    agility: float = AGILITY,
) -> list[Estimate]:
    """`pause_s` is the least silence before a train, and `agility` the filter's process noise."""
    return _Follower(channel, trains, length, size, pause_s, agility).measure()
