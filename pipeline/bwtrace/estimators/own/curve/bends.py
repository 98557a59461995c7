"""Samples the response curves that could have given a set of slopes.

The spread of the samples counts what a best fit hides: that two close bends look like one.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bwtrace.estimators.own.curve import chain
from bwtrace.estimators.own.curve.hinge import add_curves
from bwtrace.runtime.threads import in_parallel
from bwtrace.tables.arrays import Floats
from bwtrace.tables.order import row_quantile

_CHAINS = 4
_BURN_IN_PARTS = 4  # the first of so many parts of a chain is dropped, which includes its warm-up
_FOR_MEDIAN = 48  # curves


class Points(NamedTuple):
    rate_bps: Floats
    slope: Floats
    weight: Floats  # 1 / variance of the slope
    width_bps: Floats  # standard deviation of the available bandwidth over the train's duration


class CapacityHints(NamedTuple):
    modes_bps: Floats  # rates at which some link was seen to send back to back
    errors: Floats  # of each, relative
    chance: float  # that one of them is the tight link's capacity
    least_bps: float


class Curves(NamedTuple):
    """A row a sample, bends ascending. Unused bends have gain 0."""

    bend_bps: Floats
    gain: Floats  # kⱼ, in 1/(bit/s)
    rounding: Floats  # factor on the points' widths

    def slopes(self, rate_bps: Floats, width_bps: Floats) -> Floats:
        """The median curve at these rates."""
        return row_quantile(self.spread(_FOR_MEDIAN, rate_bps, width_bps).T, 0.5)

    def spread(self, most: int, rate_bps: Floats, width_bps: Floats) -> Floats:
        """A row of slopes for each of so many curves, taken from all over the sample."""
        rows = np.linspace(0, len(self.gain) - 1, min(len(self.gain), most)).astype(int)
        out = np.zeros((len(rows), len(rate_bps)))
        add_curves(self.bend_bps[rows], self.gain[rows], self.rounding[rows], rate_bps, width_bps, out)
        return out


def sample(points: Points, hints: CapacityHints, steps: int) -> Curves:
    """The same input gives the same samples."""
    kept = steps // _CHAINS // chain.KEEP_EVERY
    table, modes = np.array(points), np.array([hints.modes_bps, hints.errors])

    def states(draws: tuple[Floats, Floats]) -> Floats:
        columns = np.tile(points.slope, (chain.MAX_BENDS + 1, 1))
        scratch = np.zeros((3, chain.MAX_BENDS + 1, chain.MAX_BENDS))
        out = np.zeros((kept, chain.STATE_ROWS, chain.MAX_BENDS))
        chain.walk(table, modes, float(hints.chance), float(hints.least_bps), *draws, columns, scratch, out)
        return out[kept // _BURN_IN_PARTS :]

    found = np.concatenate(list(in_parallel(states, _draws(kept * chain.KEEP_EVERY))))
    bend = np.exp(found[:, chain.LOG_BEND])
    return Curves(bend, found[:, chain.SPARE] / bend, np.maximum(found[:, chain.ROUNDING], chain.CALM_WIDTH))


@lru_cache(maxsize=2)
def _draws(steps: int) -> list[tuple[Floats, Floats]]:
    """Each chain's uniform and Gaussian numbers."""
    rng, shape = np.random.default_rng(0), (steps, chain.DRAWS_PER_STEP)
    return [(rng.random(shape), rng.standard_normal(shape)) for _ in range(_CHAINS)]
