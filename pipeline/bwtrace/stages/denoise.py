"""Smooths each train's one-way delays down to a few values that keep its trend."""

from collections.abc import Callable

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.probe_arrays import ProbeArrays, spans

# A stream of 100 probes becomes 10 window means, or about 12 wavelet coefficients. Longer ones are smoothed
# to as few, since the tests' thresholds are made for that many.
_VALUES = 10

Denoiser = Callable[[Floats], Floats]  # along the last axis


def _wavelet(delays: Floats) -> Floats:
    """The scale coefficients of Daubechies' four-tap wavelet; the details are the noise."""
    import pywt

    for _ in range(max(int(np.log2(delays.shape[-1] / _VALUES)), 1)):
        delays = pywt.dwt(delays, "db2", mode="symmetric")[0][..., 1:]
    return delays


def _windows(delays: Floats) -> Floats:
    """The means of windows that do not overlap."""
    edges: Ints = np.unique(np.linspace(0, delays.shape[-1], _VALUES + 1).astype(np.int64))
    return np.asarray(np.add.reduceat(delays, edges[:-1], axis=-1) / np.diff(edges))


DENOISERS: dict[str, Denoiser] = {"wavelet": _wavelet, "window averaging": _windows}


def denoised(arrays: ProbeArrays, trains: pl.DataFrame, denoiser: Denoiser) -> pl.DataFrame:
    """`delay` per `train`. Trains of which equally many probes arrived are smoothed together."""
    rows, numbers = np.flatnonzero(arrays.arrived), trains["train"].to_numpy()
    first, end = (np.searchsorted(rows, at) for at in spans(trains))
    parts = [pl.DataFrame(schema={"train": pl.UInt32, "delay": pl.Float64})]
    for length in np.unique((end - first)[end - first >= _VALUES]):
        alike = np.flatnonzero(end - first == length)
        smooth = denoiser(arrays.delay_s[rows[first[alike, None] + np.arange(length)]])
        parts.append(pl.DataFrame({"train": np.repeat(numbers[alike], smooth.shape[1]), "delay": smooth.ravel()}))
    return pl.concat(parts)
