"""MoSeab (Zhang, Luo and Li, Estimating Available Bandwidth Using Multiple Overloading Streams).

Along a train of rate R above the available bandwidth A, each probe of b bits waits ΔD longer than the last:

    ΔD / b = α − β / R,    A = β / α,    C = 1 / α

ΔD is the least-median-of-squares slope of the delays, and α and β are fitted over trains of up to twice a rough
A. With several equally tight links A stays right, but α sums them and C reads low. A link that congests only
at the faster rates bends the line, and spoils both.
"""

import numpy as np

from bwtrace.estimators.draws import resampled
from bwtrace.estimators.interface import Method
from bwtrace.estimators.lines import line
from bwtrace.estimators.samples import columns, long_trains, rate_count
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, unknown
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.probe_arrays import spans
from bwtrace.tables.reason import because

_MAX_TRAINS, _MAX_POINTS = 200, 100
_OVERLOADING = 1.14, 2.0  # the paper's slowest and fastest trains, over its rough A


def least_median_slope(x: Floats, y: Floats) -> float:
    """The slope of the narrowest strip that holds half the points, among lines through two far-apart ones."""
    if len(x) < 4:
        return np.nan
    chosen = np.unique(np.linspace(0, len(x) - 1, _MAX_POINTS).astype(int))
    x, y, half = x[chosen], y[chosen], len(chosen) // 2
    slopes = np.concatenate([((y[lag:] - y[:-lag]) / (x[lag:] - x[:-lag]))[::2] for lag in (half, half // 2)])
    residuals = np.sort(y - slopes[:, None] * x, axis=1)
    return float(slopes[(residuals[:, half:] - residuals[:, :-half]).min(axis=1).argmin()])


def rises(delay_step_s: Floats | float, gap_s: Floats | float) -> Bools:
    """The paper's threshold of 50 µs suits ADSL, but a fast link sends a whole probe in less."""
    return np.asarray(delay_step_s > np.minimum(50e-6, 0.02 * gap_s))


def fit_line(inverse_rate: Floats, step_per_bit: Floats) -> tuple[Floats, Floats]:
    """α and β by least squares; NaN if the rates are all alike."""
    alpha, slope = line(inverse_rate, step_per_bit, least_spread=0.01)
    return alpha, -slope


def _run(evidence: PathEvidence) -> list[Estimate]:
    trains = long_trains(evidence)
    trains = trains.gather_every(-(-trains.height // _MAX_TRAINS)).sort("rate_in_bps")
    usable, full = evidence.arrays.arrived, evidence.overflowed
    steps = np.empty(trains.height)
    for row, (first, end) in enumerate(zip(*spans(trains), strict=True)):
        at = np.flatnonzero(usable[first:end] & ~np.maximum.accumulate(full[first:end]))
        steps[row] = least_median_slope(at.astype(float), evidence.arrays.delay_s[first + at])
    rate, bits = columns(trains, "rate_in_bps", "bits")
    rising = rises(steps, bits / rate)
    split = int(np.append(0, np.cumsum(np.where(rising, 1, -1) * np.isfinite(steps))).argmin())
    rough = np.sqrt(rate[max(split - 1, 0)] * rate[min(split, len(rate) - 1)])
    overloading = rising & (np.arange(len(rate)) >= split)
    chosen = overloading & (rate >= 0.97 * _OVERLOADING[0] * rough) & (rate <= 1.03 * _OVERLOADING[1] * rough)
    if len(np.unique(trains["group"].to_numpy()[chosen])) < 3:
        chosen = overloading
    if len(np.unique(trains["group"].to_numpy()[chosen])) < 2:
        return [unknown(metric, because("too_few_overloading_rates")) for metric in MOSEAB.metrics]
    inverse_rate, step = 1 / rate[chosen], (steps / bits)[chosen]

    def fitted(rows: Ints) -> tuple[Floats, Floats]:
        return fit_line(inverse_rate[rows], step[rows])

    details = {"overloading_trains": len(step)}
    return [
        resampled("available", lambda rows: np.divide(*fitted(rows)[::-1]), len(step), details=details),
        resampled("tight_capacity", lambda rows: 1 / fitted(rows)[0], len(step), details=details),
    ]


MOSEAB: Method = Method(
    "moseab",
    metrics=("available", "tight_capacity"),
    needs="long trains at two or more overloading rates",
    applies=lambda evidence: rate_count(long_trains(evidence)) >= 2,
    run=_run,
    misleads="it draws one straight line through trains that may congest several links",
    track=lambda windows: MOSEAB.afresh(windows),
)
