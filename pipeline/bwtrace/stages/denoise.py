"""Smooths each train's one-way delays down to a quarter as many values, which keep its trend."""

from collections.abc import Callable

import numpy as np
import polars as pl

from bwtrace.stages.pairwise import FEWEST_DELAYS
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.probe_arrays import ProbeArrays, arrived_spans

# Each level halves the values. After two, a stream of 100 probes still makes the five medians that Pathload's tests
# need, and each of those spans several teeth of a card's sawtooth.
_LEVELS = 2
_TAPS = 4

Denoiser = Callable[[Floats], Floats]  # along the last axis


def _wavelet(delays: Floats) -> Floats:
    """The scale coefficients of Daubechies' four-tap wavelet; the details are the noise.

    Only those count whose taps all lie within the stream, since the others rest on made-up delays.
    """
    import pywt

    for _ in range(_LEVELS):
        delays = pywt.dwt(delays, "db2")[0][..., 1 : 2 + (delays.shape[-1] - _TAPS) // 2]
    return delays


def _windows(delays: Floats) -> Floats:
    """The means of whole windows that do not overlap."""
    width = 2**_LEVELS
    whole = delays[..., : delays.shape[-1] // width * width]
    return np.asarray(whole.reshape(*delays.shape[:-1], -1, width).mean(-1))


DENOISERS: dict[str, Denoiser] = {"wavelet": _wavelet, "window averaging": _windows}


def denoised(arrays: ProbeArrays, trains: pl.DataFrame, denoiser: Denoiser) -> tuple[Ints, Floats]:
    """The train of each smoothed delay, and that delay, in order.

    Trains of which equally many probes arrived are smoothed together.
    """
    (rows, first, end), numbers = arrived_spans(arrays, trains), trains["train"].to_numpy()
    owners, delays = [numbers[:0]], [np.empty(0)]
    for length in np.unique((end - first)[end - first >= FEWEST_DELAYS]):
        alike = np.flatnonzero(end - first == length)
        smooth = denoiser(arrays.delay_s[rows[first[alike, None] + np.arange(length)]])
        owners.append(np.repeat(numbers[alike], smooth.shape[1]))
        delays.append(smooth.ravel())
    order = np.argsort(train := np.concatenate(owners), kind="stable")
    return train[order], np.concatenate(delays)[order]
