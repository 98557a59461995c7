"""Pathload's search: fleets of 12 streams of 100 probes, from the dispersion rate down."""

import numpy as np

from bwtrace.estimators.published.pathload import PATHLOAD, by_trend
from bwtrace.probing.searches.prober import Prober, bisect, evidence
from bwtrace.probing.train import Channel
from bwtrace.tables.answer import Estimate

_STREAMS, _LENGTH = 12, 100
_PERIOD_S, _SIZES = 100e-6, (200, 1500)  # the size follows the rate, to keep this spacing
_RESOLUTION = 0.04  # of the dispersion rate


def search(channel: Channel) -> list[Estimate]:
    prober = Prober(channel)
    highest = prober.dispersion_rate(50, _SIZES[1])
    if highest is None:
        return []
    start = len(prober.sent)

    def side_of(rate: float) -> int:
        size = int(np.clip(rate * _PERIOD_S / 8, *_SIZES))
        fleet = evidence([prober.steady(rate, _LENGTH, size) for _ in range(_STREAMS)])
        return by_trend(fleet, fleet.trends).side

    bisect(side_of, highest, _RESOLUTION * highest)
    return PATHLOAD.estimates(evidence(prober.sent[start:]))
