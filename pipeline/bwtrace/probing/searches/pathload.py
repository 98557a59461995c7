"""Pathload's search: one train at full speed, then fleets of streams from its rate down."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from bwtrace.estimators.published.pathload import FLOODED, PATHLOAD, blames_card, by_trend
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.probing.searches.prober import PoliteSender, bisect, evidence
from bwtrace.probing.train import Channel
from bwtrace.tables.answer import Estimate

# All of these are the original program's.
_FIRST_LENGTH = 50
_PERIOD_S, _SIZES = 80e-6, (228, 1500)  # the size follows the rate, to keep this spacing
_IDLE = 9  # times a stream's duration, so that a fleet's mean rate is a tenth of its streams'
_SLOW_S = 0.5  # a stream that lasts this long is a fleet by itself
_COARSE = 0.05  # of the dispersion rate: the resolution at a grey region's edges, and behind a card
_LONGER = 3  # times the streams' length, if they held too few of a card's bursts


@dataclass
class Fleets:
    """What Pathload and IMR-Pathload send."""

    prober: PoliteSender
    dispersion_bps: float
    length: int
    size: int | None
    trains: int

    @classmethod
    def begin(cls, channel: Channel, length: int, size: int | None, trains: int) -> "Fleets | None":
        prober = PoliteSender(channel)
        highest = prober.dispersion_rate(_FIRST_LENGTH, _SIZES[1])
        return cls(prober, highest, length, size, trains) if highest else None

    def search(
        self, side_of: Callable[[PathEvidence], int | None], resolution: float, retry_times: int = 1
    ) -> PathEvidence:
        """A fleet that is discarded is sent once more, so many times as long. If that fails too, the search ends."""
        streams: list[pl.DataFrame] = []

        def try_twice(rate_bps: float) -> int | None:
            for length in (self.length, retry_times * self.length):
                fleet = self._send(rate_bps, length)
                if (side := side_of(evidence(fleet))) is not None:
                    break
            streams.extend(fleet)
            return side

        bisect(try_twice, self.dispersion_bps, resolution * self.dispersion_bps, _COARSE * self.dispersion_bps)
        return evidence(streams)

    def _send(self, rate_bps: float, length: int) -> list[pl.DataFrame]:
        size = self.size or int(np.clip(rate_bps * _PERIOD_S / 8, *_SIZES))
        duration_s, fleet = 8 * size * length / rate_bps, []
        for _ in range(1 if duration_s >= _SLOW_S else self.trains):
            fleet.append(self.prober.steady(rate_bps, length, size))
            self.prober.pause_s = max(self.prober.pause_s, _IDLE * duration_s)
            if fleet[-1]["lost"].sum() >= FLOODED * length:
                break
        return fleet


def search(
    channel: Channel, *, length: int = 100, size: int | None = None, trains: int = 12, resolution: float = 0.02
) -> list[Estimate]:
    """A fleet is `trains` streams of `length` probes. `resolution` is a share of the dispersion rate."""
    if not (fleets := Fleets.begin(channel, length, size, trains)):
        return []
    card = blames_card(evidence(fleets.prober.sent[-1:]))
    resolution, retry_times = (max(resolution, _COARSE), _LONGER) if card else (resolution, 1)
    found = fleets.search(lambda fleet: by_trend(fleet, card).side, resolution, retry_times)
    return [by_trend(found, card).answer().but(estimator=PATHLOAD.name)]
