"""IMR-Pathload's search: Pathload's fleets, judged on de-noised delays."""

from typing import Literal

from bwtrace.estimators.published.imr_pathload import IMR_PATHLOAD, by_denoised_trend, denoised_answer
from bwtrace.probing.searches.pathload import Fleets
from bwtrace.probing.train import Channel
from bwtrace.tables.answer import Estimate


def search(
    channel: Channel,
    *,
    length: int = 100,
    size: int | None = None,
    trains: int = 12,
    resolution: float = 0.02,
    denoiser: Literal["wavelet", "window averaging"] = "wavelet",
) -> list[Estimate]:
    """The parameters other than the `denoiser` are Pathload's."""
    if not (fleets := Fleets.begin(channel, length, size, trains)):
        return []
    found = fleets.search(lambda fleet: by_denoised_trend(fleet, denoiser).side, resolution)
    return [denoised_answer(found, denoiser).but(estimator=IMR_PATHLOAD.name)]
