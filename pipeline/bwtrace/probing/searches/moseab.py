"""MoSeab's search: double the rate until delay rises, then send four overloading trains; and go on from there."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from bwtrace.estimators.published.moseab import MOSEAB, fit_line, least_median_slope, rises
from bwtrace.probing.searches.prober import PoliteSender
from bwtrace.probing.train import Channel, Round
from bwtrace.tables.answer import Estimate, bounds, estimate
from bwtrace.tables.reason import because

_SIZE, _LENGTH, _SHORTEST = 500, 100, 10
_FIRST_RATE_BPS = 200e3
_OVERLOADS = (2.0, 1.6, 1.33, 1.14)  # evenly spaced in 1/R


@dataclass
class MoSeab:
    """Keeps the last answer and the deepest queue seen, from which the next measurement starts."""

    channel: Channel
    length: int = _LENGTH
    size: int = _SIZE
    pause_s: float = 0.0
    buffer_control: bool = True
    available_bps: float | None = None
    capacity_bps: float | None = None
    full_queue_s: float | None = None
    drain_s: float = 0.0  # for the last train's queue, since the next measurement may follow at once

    def train_length(self, rate_bps: float) -> int:
        """Equation 12: as many probes as the tight link's queue has room for."""
        if not (self.full_queue_s and self.capacity_bps and self.available_bps) or rate_bps <= self.available_bps:
            return self.length
        room = self.full_queue_s * self.capacity_bps * rate_bps / (8 * self.size * (rate_bps - self.available_bps))
        return int(np.clip(room, _SHORTEST, self.length))

    def _delay_step_s(self, prober: PoliteSender, rate_bps: float) -> float:
        prober.pause_s = max(prober.pause_s, self.pause_s, self.drain_s)
        probes = prober.steady(rate_bps, self.train_length(rate_bps), self.size)
        self.drain_s = prober.pause_s
        before_loss = probes.filter(pl.col("lost").cum_sum() == 0)
        delay = (before_loss["recv_ns"] - before_loss["send_ns"]).to_numpy()
        delay = (delay - delay[:1]) / 1e9
        if self.buffer_control and _SHORTEST <= len(delay) < probes.height:
            self.full_queue_s = 0.8 * float(np.ptp(delay))
        step = least_median_slope(np.arange(len(delay), dtype=float), delay)
        return np.inf if np.isnan(step) else step

    def _doubling(self, prober: PoliteSender) -> float | None:
        rate = _FIRST_RATE_BPS
        while rate <= self.channel.max_rate_bps:
            if rises(self._delay_step_s(prober, rate), 8 * self.size / rate):
                return rate / 2**0.5
            rate *= 2
        return None

    def measure(self, _last_bps: float | None = None) -> list[Estimate]:
        prober = PoliteSender(self.channel)
        for _ in range(3):
            rough = self.available_bps or self._doubling(prober)
            if rough is None:
                break
            rates = np.minimum(rough * np.array(_OVERLOADS), self.channel.max_rate_bps)
            steps = np.array([self._delay_step_s(prober, rate) for rate in rates])
            rising = rises(steps, 8 * self.size / rates) & np.isfinite(steps)
            fitted = fit_line(1 / rates[rising], steps[rising] / (8 * self.size)) if rising.any() else (np.nan, np.nan)
            alpha, beta = np.array(fitted)
            if not (alpha > 0 and beta > 0) and rising[0] and self.capacity_bps:  # one train, and the last capacity
                alpha = 1 / self.capacity_bps
                beta = (alpha - steps[0] / (8 * self.size)) * rates[0]
            if alpha > 0 and beta > 0:
                self.available_bps, self.capacity_bps = beta / alpha, 1 / alpha
                found = zip(MOSEAB.metrics, (beta / alpha, 1 / alpha), strict=True)
                return [estimate(metric, value, value, value, estimator=MOSEAB.name) for metric, value in found]
            self.available_bps = None
        return [bounds("available", None, None, because("no_two_overloads"), estimator=MOSEAB.name)]


def follow(channel: Channel, **parameters: Any) -> Round:
    return MoSeab(channel, **parameters).measure


def search(
    channel: Channel, *, length: int = _LENGTH, size: int = _SIZE, pause_s: float = 0.0, buffer_control: bool = True
) -> list[Estimate]:
    """`pause_s` is the least silence before a train. Without `buffer_control`, trains keep their full length."""
    return MoSeab(channel, length, size, pause_s, buffer_control).measure()
