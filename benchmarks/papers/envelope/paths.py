"""The paper's paths of four links, beside even sources or recorded TCP."""

import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from benchmarks import topologies
from benchmarks.papers import tcp_traffic
from bwtrace.model.scenario import Scenario
from bwtrace.probing.simulated import SimulatedPath
from bwtrace.tables.arrays import Floats

Traffic = Literal["cbr", "tcp"]

CASES = tuple(topologies.ENVELOPE)
ACCESS_BPS, DELAY = 100e6, "10ms"
CBR_SOURCES, CBR_SIZE = 10, 500
TCP_FLOWS, TCP_SIZES = 50, (640, 840, 1040, 1240, 1440)
_UNEVEN = 0.3  # by which pauses vary, so that they lock onto no period of the even sources


@dataclass(frozen=True)
class Setting:
    case: str
    traffic: Traffic
    sources: int = CBR_SOURCES  # on each link, if they are even
    load: float | None = None  # of every link, in place of the case's own

    @property
    def links(self) -> Floats:
        """A row for each link: its capacity and its available bandwidth, in bit/s."""
        links: Floats = 1e6 * np.array(topologies.ENVELOPE[self.case], float)
        if self.load is not None:
            links[:, 1] = (1 - self.load) * links[:, 0]
        return links

    @property
    def tight(self) -> int:
        return int(self.links[:, 1].argmin())

    @property
    def narrow(self) -> int:
        return int(self.links[:, 0].argmin())

    @property
    def capacity_bps(self) -> float:
        return float(self.links[self.narrow, 0])

    @property
    def available_bps(self) -> float:
        return float(self.links[self.tight, 1])

    def path(self, seed: int) -> SimulatedPath:
        rng = np.random.default_rng(seed)
        even = {"kind": "cbr", "sizes": CBR_SIZE, "sources": self.sources}
        with tempfile.TemporaryDirectory() as folder:
            links = [
                {
                    "capacity": capacity,
                    "delay": DELAY,
                    "cross": even | {"rate": capacity - spare}
                    if self.traffic == "cbr"
                    else tcp_traffic.replayed(recording(), capacity - spare, Path(folder), rng),
                }
                for capacity, spare in self.links.tolist()
            ]
            return SimulatedPath(Scenario.model_validate({"seed": seed, "link": links, "sender": {"rate": ACCESS_BPS}}))


@cache
def recording() -> pl.DataFrame:
    return tcp_traffic.record(TCP_FLOWS, TCP_SIZES)


def pauses(mean_s: float, count: int, seed: int) -> Floats:
    return mean_s * np.random.default_rng([seed, count]).uniform(1 - _UNEVEN, 1 + _UNEVEN, count)


def arrivals_s(probes: pl.DataFrame, length: int) -> Floats:
    """When each probe arrived, in a row for each train of that length; NaN for those that did not."""
    since = probes["recv_ns"] - probes["send_ns"][0]
    return np.asarray(since.cast(pl.Float64).to_numpy().reshape(-1, length) / 1e9)
