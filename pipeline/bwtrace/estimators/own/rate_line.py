"""The line through the rates in and out of one busy link.

While a link of capacity C is busy, and other traffic keeps a share u of it occupied,

    rate in / rate out = rate in / C + u

whether the excess is queued or dropped, as long as the link treats all packets alike. So A = C·(1 − u). A link
that shields the probes from other traffic, or has none, gives u = 0 and the same rate out at any rate in.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bwtrace.estimators.draws import weighted_choice
from bwtrace.estimators.own.gap_modes import Mode
from bwtrace.stages.backlogs import Stretch
from bwtrace.tables.arrays import Floats
from bwtrace.tables.order import median

_TRIALS, _DRAWS = 60_000, 4_000
_TIMING_ERROR = 0.003  # of a ratio: clocks, and links that keep their rate only so well
_PRIOR_STRETCHES = 4  # the weight of the scatter within stretches, against that between them
_UNSEEN_LOAD = 0.02  # share by which the other traffic, while no queue stood, may have differed
_LEAST_PACE, _TINY = 1e-3, 1e-15  # of the median time per bit, so that no capacity is endless
_NO_CHANCE = 1e-15  # of the best fit's; such trials are dropped early
_FAR = 10  # standard deviations, beyond which a mode adds nothing

# What is assumed of a link before any probe is seen.
_IDLE, _BUSIEST = 0.3, 0.95
_AT_A_MODE = 0.95  # the chance that its capacity is one of the peaks among the gaps, if there are any
_CAPACITY_E_FOLDS = 3.0  # over which it is spread otherwise


class Line(NamedTuple):
    """Draws."""

    available_bps: Floats
    capacity_bps: Floats

    @property
    def load(self) -> Floats:
        return 1 - self.available_bps / self.capacity_bps


def fit_line(stretches: Sequence[Stretch], modes: Sequence[Mode] = ()) -> Line:
    """The same input gives the same draws. For each u that is tried, 1/C follows by least squares."""
    rate = np.array([stretch.rate_in_bps for stretch in stretches])
    ratio = np.array([1 + stretch.excess for stretch in stretches])
    weight = 1 / _variances(stretches, ratio)
    freedom = _PRIOR_STRETCHES + len(rate) - 1
    load, noise, picks, capacity_noise, load_noise = _random_numbers(freedom)

    spread = weight @ rate**2
    idle_pace, pace_per_load = weight @ (rate * ratio) / spread, weight @ rate / spread
    at_idle, per_load = ratio - idle_pace * rate, pace_per_load * rate - 1  # each stretch's residual is linear in u
    misfit = (load * (weight @ per_load**2) + 2 * weight @ (at_idle * per_load)) * load + weight @ at_idle**2
    # The size of the errors is itself uncertain, which turns the Gaussian into Student's distribution.
    squares = _PRIOR_STRETCHES + np.maximum(misfit, 0)
    likely = np.flatnonzero(squares < squares.min() * _NO_CHANCE ** (-2 / freedom))
    load, noise, squares = load[likely], noise[likely], squares[likely]
    per_bit = idle_pace - load * pace_per_load + np.sqrt(squares / freedom / spread) * noise
    capacity = 1 / np.maximum(per_bit, _LEAST_PACE * max(median(per_bit), _TINY))
    chance = (squares / squares.min()) ** (-freedom / 2) * _capacity_prior(capacity, modes) * (per_bit > 0)
    chance *= capacity / capacity.max()  # the prior is even in log C, and the draws are in 1/C
    kept = weighted_choice(chance, picks)

    capacity = capacity[kept] * (1 + _TIMING_ERROR * capacity_noise)
    load = load[kept] * (1 + _UNSEEN_LOAD * load_noise)
    return Line(capacity * np.maximum(1 - load, 1e-3), capacity)


@lru_cache(maxsize=8)
def _random_numbers(freedom: int) -> tuple[Floats, ...]:
    """The loads to try with their errors; and for the draws, which trial each takes and two Gaussian errors."""
    rng = np.random.default_rng(0)
    load = np.where(rng.random(_TRIALS) < _IDLE, 0.0, rng.uniform(0, _BUSIEST, _TRIALS))
    return load, rng.standard_t(freedom, _TRIALS), rng.random(_DRAWS), *rng.standard_normal((2, _DRAWS))


def _variances(stretches: Sequence[Stretch], ratio: Floats) -> Floats:
    """A queue walks at random, so a ratio's variance falls with its duration. All stretches tell how fast it walks."""
    duration = np.array([stretch.duration_s for stretch in stretches])
    probes = np.array([stretch.last - stretch.first for stretch in stretches])
    walk = np.average([stretch.error**2 * stretch.duration_s for stretch in stretches], weights=duration)
    return np.asarray(walk / duration + (ratio / probes / 2) ** 2 + (_TIMING_ERROR * ratio) ** 2)


def _capacity_prior(capacity: Floats, modes: Sequence[Mode]) -> Floats:
    density, gaps = np.zeros(len(capacity)), sum(mode.gaps for mode in modes)
    for mode in modes:
        reach = np.exp(_FAR * mode.error)
        near = np.flatnonzero((capacity > mode.rate_bps / reach) & (capacity < mode.rate_bps * reach))
        off = np.log(capacity[near] / mode.rate_bps) / mode.error
        density[near] += mode.gaps / gaps * np.exp(-(off**2) / 2) / (mode.error * np.sqrt(2 * np.pi))
    return _AT_A_MODE * density + (1 - _AT_A_MODE) / _CAPACITY_E_FOLDS
