"""IMR-Pathload's search: Pathload's fleets, judged on de-noised delays."""

from bwtrace.estimators.published.imr_pathload import IMR_PATHLOAD, by_denoised_trend, denoised_answer
from bwtrace.probing.searches.pathload import Fleets
from bwtrace.probing.train import Channel
from bwtrace.stages.denoise import DENOISERS
from bwtrace.tables.answer import Estimate
from bwtrace.tables.errors import UsageError


def search(
    channel: Channel,
    *,
    length: int = 100,
    size: int | None = None,
    trains: int = 12,
    resolution: float = 0.02,
    denoiser: str = "wavelet",
) -> list[Estimate]:
    """`denoiser` is "wavelet" or "window averaging". The other parameters are Pathload's."""
    if denoiser not in DENOISERS:
        raise UsageError(f"the denoiser must be {' or '.join(map(repr, DENOISERS))}, not {denoiser!r}")
    if not (fleets := Fleets.begin(channel, length, size, trains)):
        return []
    found = fleets.search(lambda fleet: by_denoised_trend(fleet, denoiser).side, resolution)
    return [denoised_answer(found, denoiser).but(estimator=IMR_PATHLOAD.name)]
