"""Compiles this package's kernels into the cache, by running each on next to nothing."""

import numpy as np

from bwtrace.estimators.own.curve.bends import CapacityHints, Points, sample

_one, _none = np.ones(1), np.ones(0)
sample(Points(_one, _one, _one, _one), CapacityHints(_none, _none, 0.0, 0.0), steps=64).slopes(_one, _one)
