"""TOPP (Melander, Björkman and Gunningberg, A New End-to-End Probing and Analysis Method for Estimating
Bandwidth Bottlenecks, 2000).

On the second segment of the response curve, offered rate o over measured rate m is  o/m = α + β·o,  so that
C = 1/β and A = (1 − α)/β. It assumes fluid cross traffic. Pairs round the bend so much that the segment is too
flat: the capacity reads far too high and the available bandwidth low.
"""

import numpy as np

from bwtrace.estimators.draws import resampled
from bwtrace.estimators.interface import Method
from bwtrace.estimators.lines import line
from bwtrace.estimators.samples import columns, long_trains, pairs, rate_spread
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, unknown
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.reason import because

_RISEN = 1.01
_SEGMENT_POINTS = 3


def _misfit(x: Floats, y: Floats) -> float:
    alpha, beta = line(x, y)
    return float(np.sum((y - alpha - beta * x) ** 2))


def _run(evidence: PathEvidence) -> list[Estimate]:
    offered, ratio = columns(evidence.curves, "rate_in_bps", "ratio")
    start = int(np.flatnonzero(ratio <= _RISEN).max(initial=-1)) + 1
    x, y = offered[start:], ratio[start:]
    if len(x) < 2:
        return [unknown(metric, because("too_few_overloading_rates")) for metric in TOPP.metrics]
    # The segment ends at a further bend, if two lines fit much better than one.
    ends = range(_SEGMENT_POINTS, len(x) - _SEGMENT_POINTS + 1)
    misfit = {end: _misfit(x[:end], y[:end]) + _misfit(x[end:], y[end:]) for end in ends}
    if misfit and min(misfit.values()) < _misfit(x, y) / 3:
        end = min(misfit, key=lambda end: misfit[end])
        x, y = x[:end], y[:end]

    def available(rows: Ints) -> Floats:
        alpha, beta = line(x[rows], y[rows])
        return (1 - alpha) / beta

    details = {"segment_bps": [float(x[0]), float(x[-1])]}
    return [
        resampled("available", available, len(x), details=details),
        resampled("tight_capacity", lambda rows: 1 / line(x[rows], y[rows])[1], len(x), details=details),
    ]


TOPP = Method(
    "topp",
    metrics=("available", "tight_capacity"),
    needs="pairs or trains at four or more rates",
    applies=lambda evidence: (
        evidence.curves.height >= 4 and max(map(rate_spread, (pairs(evidence), long_trains(evidence)))) > 1.5
    ),
    run=_run,
    misleads="it fits a straight line, but bursty cross traffic curves the response near the available bandwidth",
    needs_exact_gaps=True,
)
