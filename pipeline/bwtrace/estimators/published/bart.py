"""BART (Ekelin, Nilsson, Hartikainen, Johnsson, Mångs, Melander and Björkman, Real-Time Measurement of End-to-End
Available Bandwidth using Kalman Filtering, 2006).

A train of rate u strains its gaps by ε = gap out / gap in − 1. Above the available bandwidth A,

    ε = α·u + β,    A = −β / α,    C = 1 / α

A Kalman filter follows (α, β) from train to train, trusting each as far as the scatter of its gaps allows. Below A the
line does not hold, so a train that is slower than the filter's own A is passed over. Bursty traffic strains short
trains just below A too, which makes A read low; and the filter's memory makes it late after a change.
"""

from collections.abc import Iterator

import numpy as np

from bwtrace.estimators.interface import Method
from bwtrace.estimators.samples import gaps_of, long_trains, rate_count
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, estimate, unknown
from bwtrace.tables.reason import because

# The method leaves its process noise to be tuned. This is the variance of β's step between two trains: the load may
# move by 3% of the capacity. Capacities change less often than loads, so α moves by a tenth of that.
AGILITY, _STEADIER = 1e-3, 0.01
_LEAST_VARIANCE = 1e-8  # of a train's mean strain, since even traffic may leave no scatter at all
_MOST_TRAINS = 2000  # the last ones; the filter has forgotten any before them
_FEWEST_RATES, _STRAINED = 3, 0.02


class Filter:
    def __init__(self, agility: float = AGILITY) -> None:
        self._agility = agility
        self._unit_bps = 0.0  # of u
        self._line = np.array([1.0, -0.5])  # α and β: a link that is half busy, and known no better than that
        self._covariance = np.eye(2)
        self._overloads = 0  # trains that were plainly strained; a line takes two

    def take(self, evidence: PathEvidence) -> None:
        """A train counts up to its first loss, from which on a full queue strains it no further."""
        trains = long_trains(evidence).tail(_MOST_TRAINS)
        gaps = gaps_of(evidence, trains)
        rows = np.flatnonzero(gaps.trains.running_sum(np.isnan(gaps.out_s)) == 0)
        parts, gap_in = gaps.trains.among(rows), gaps.in_s[rows]
        with np.errstate(all="ignore"):
            strain = (gaps.out_s[rows] - gap_in) / parts.spread(parts.mean(gap_in))
            mean = parts.mean(strain)
            variance = (parts.mean((strain - parts.spread(mean)) ** 2) / (parts.counts - 1)).clip(_LEAST_VARIANCE)
        found = np.column_stack([trains["rate_in_bps"].to_numpy(), mean, variance])
        for train in found[(parts.counts > 1) & np.isfinite(variance)].tolist():
            self._update(*train)

    def _update(self, rate_bps: float, strain: float, variance: float) -> None:
        if not self._overloads:  # the first that is strained tells the scale of the path
            if strain <= _STRAINED:
                return
            self._unit_bps = rate_bps / (1 + strain)
        alpha, seen_by = self._line[0], np.array([rate_bps / self._unit_bps, 1.0])
        self._covariance += self._agility * np.diag([_STEADIER * alpha**2, 1.0])
        if alpha > 0 and seen_by @ self._line < 0:
            return
        gain = self._covariance @ seen_by / (seen_by @ self._covariance @ seen_by + variance)
        self._line += gain * (strain - seen_by @ self._line)
        self._covariance -= np.outer(gain, seen_by @ self._covariance)
        self._overloads += strain > _STRAINED

    def answers(self) -> list[Estimate]:
        alpha, beta = self._line
        if self._overloads < 2 or alpha <= 0:
            return [unknown(metric, because("too_few_overloading_rates")) for metric in BART.metrics]
        rates = np.array([-beta, 1.0]) * self._unit_bps / alpha
        return [estimate(metric, rate, rate, rate) for metric, rate in zip(BART.metrics, rates, strict=True)]


def _track(windows: Iterator[PathEvidence]) -> Iterator[list[Estimate]]:
    state = Filter()
    for window in windows:
        state.take(window)
        yield state.answers()


BART = Method(
    "bart",
    metrics=("available", "tight_capacity"),
    needs="trains at three or more rates, best in random order",
    applies=lambda evidence: rate_count(long_trains(evidence)) >= _FEWEST_RATES,
    run=lambda evidence: next(_track(iter([evidence]))),
    misleads="it follows the last few trains, and draws one straight line through them",
    track=_track,
)
