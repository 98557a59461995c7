"""Response curves, rate in over rate out: the real one Z, the fluid one F, and the tight link's fluid one S.

Z ≥ F ≥ S at every rate (Liu, Ravindran and Loguinov, 2006, section V).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bwtrace.model.sample_path import SamplePath
from bwtrace.tables.arrays import Floats

_PROBES_PER_RATE, _FEWEST_TRAINS = 200_000, 50
_LONGEST_TRAIN = 1 << 15
_LONGEST_SHARE = 0.25  # of a link's traffic; longer trains would all meet much the same packets
_GOLDEN = 0.6180339887


class FluidLink(NamedTuple):
    capacity_bps: float
    load_bps: float

    @property
    def available_bps(self) -> float:
        return self.capacity_bps - self.load_bps


def as_fluid(path: Sequence[SamplePath]) -> list[FluidLink]:
    return [FluidLink(link.capacity_bps, link.load_bps) for link in path]


def tight_link(links: Sequence[FluidLink]) -> FluidLink:
    return min(links, key=lambda link: link.available_bps)


def fluid_curve(links: Sequence[FluidLink], rate_bps: Floats) -> Floats:
    """F: each link widens the gap g to (λ·g + s)/C if that is wider (equation 44)."""
    ratio: Floats = np.ones(len(rate_bps))
    for capacity, load in links:
        ratio = np.maximum(ratio, (load * ratio + rate_bps) / capacity)
    return ratio


def single_hop_curve(links: Sequence[FluidLink], rate_bps: Floats) -> Floats:
    """S."""
    return fluid_curve([tight_link(links)], rate_bps)


def real_curve(path: Sequence[SamplePath], rate_bps: Floats, size: int, length: int, trains: int = 0) -> Floats:
    """Z, for trains of that many probes. NaN where a train is too long for some link's traffic.

    Each link's traffic crosses that link alone, and is independent of the others'. So a train meets each at a time of
    its own, and these times are spread over all of that traffic, however long it lasts.
    """
    count = trains or max(_PROBES_PER_RATE // length, _FEWEST_TRAINS)
    shares = np.sort(np.arange(count) * _GOLDEN % 1)[:, None]  # uneven, so as to match no period
    return np.array([_mean_ratio(path, np.arange(length) * 8 * size / rate, 8 * size, shares) for rate in rate_bps])


def _mean_ratio(path: Sequence[SamplePath], sent_s: Floats, bits: int, shares: Floats) -> float:
    offsets, rng = np.tile(sent_s, (len(shares), 1)), np.random.default_rng(0)
    for link in path:
        lasts_s, spans_s = link.end_s - link.start_s, offsets[:, -1:]
        if spans_s.mean() > _LONGEST_SHARE * lasts_s:
            return np.nan
        leaves = link.departures(link.start_s + np.maximum(lasts_s - spans_s, 0) * shares + offsets, bits)
        offsets = rng.permutation(leaves - leaves[:, :1])
    return float(offsets[:, -1].mean() / sent_s[-1])


def deviation(path: Sequence[SamplePath], rate_bps: Floats, size: int, length: int) -> Floats:
    """Z − F."""
    return real_curve(path, rate_bps, size, length) - fluid_curve(as_fluid(path), rate_bps)


def spruce_bias(path: Sequence[SamplePath], size: int, length: int) -> tuple[float, float]:
    """By how much Spruce reads low (equation 55): from burstiness, which long trains remove, and from other links."""
    links = as_fluid(path)
    at = np.array([tight_link(links).capacity_bps])
    return (at * deviation(path, at, size, length)).item(), (
        at * (fluid_curve(links, at) - single_hop_curve(links, at))
    ).item()


def length_for(path: Sequence[SamplePath], size: int, error: float) -> int | None:
    """The shortest train, in steps of √2, whose curve puts the bend within that share of the available bandwidth.

    The deviation is largest at the bend, and one of d there moves the bend by d·C. None if the traffic is too short.
    """
    tight = tight_link(as_fluid(path))
    for length in np.unique(np.geomspace(2, _LONGEST_TRAIN, 29).round().astype(int)):
        shift = deviation(path, np.array([tight.available_bps]), size, length).item() * tight.capacity_bps
        if shift <= error * tight.available_bps:
            return int(length)
    return None
