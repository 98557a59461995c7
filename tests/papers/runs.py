"""What the tests of the papers' experiments share."""

import numpy as np
import polars as pl


def recording(sizes):
    """What leaves a link that many transfers keep busy."""
    size = np.random.default_rng(0).choice(sizes, 5000)
    return pl.DataFrame({"time_s": 5 + np.cumsum(size) * 8 / 20e6, "size": size})


def mean_error(runs, method, metric="available"):
    return 100 * np.mean([abs(run[method, metric]) for run in runs])
