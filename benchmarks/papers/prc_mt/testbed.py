"""The paper's Emulab paths, simulated beside a recording of TCP flows."""

import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks import topologies
from benchmarks.papers import tcp_traffic
from bwtrace.model.scenario import Scenario
from bwtrace.probing.simulated import SimulatedPath

FLOWS, SIZES = 100, (1500,)
ONE_LINK, ONE_LINK_MBPS = "one link", (90, 61)  # of Figures 2 to 4: its capacity, and what is spare
_ACCESS_BPS, _ACCESS_DELAY_S, _LINK_DELAY_S = 100e6, 0.01, 0.04


@cache
def recording() -> pl.DataFrame:
    return tcp_traffic.record(FLOWS, SIZES)


def sources(case: str) -> list[tuple[int, int, float]]:
    """The first link of each source's flows, how many links they cross, and their rate in Mb/s.

    The paper says where the flows enter and not where they leave. If S1 crosses link 1, S2 links 1 and 2, S4 links 2
    and 3, and S3 links 3 and 4, then 23 of the 24 rates that its loads imply are within 2% or 0.2 Mb/s of a round
    rate times 0.96, which is the share of a link's nominal rate that Emulab leaves to IP.
    """
    loads = [capacity - spare for capacity, spare in links_of(case)]
    if case == ONE_LINK:
        return [(0, 1, loads[0])]
    first, second, third, fourth = loads
    s4 = third - fourth
    return [(0, 1, first - (second - s4)), (0, 2, second - s4), (1, 2, s4), (2, 2, fourth)]


def links_of(case: str) -> Sequence[tuple[float, float]]:
    return [ONE_LINK_MBPS] if case == ONE_LINK else topologies.PRC_MT[case]


class Testbed(NamedTuple):
    case: str
    interrupt_us: int = 0  # the receiving card's timer
    tick_us: int = 0  # of the links, if they send only on a timer as Emulab's delay nodes do
    poisson: bool = False  # in place of the recording

    def path(self, traffic: pl.DataFrame, seed: int) -> SimulatedPath:
        rng = np.random.default_rng(seed)
        with tempfile.TemporaryDirectory() as folder:

            def cross(rate_bps: float) -> dict[str, object]:
                return (
                    {"rate": rate_bps} if self.poisson else tcp_traffic.replayed(traffic, rate_bps, Path(folder), rng)
                )

            links = [
                {
                    "capacity": capacity * 1e6,
                    "delay": _LINK_DELAY_S,
                    "cross": [
                        cross(rate * 1e6) | {"hops": hops} for at, hops, rate in sources(self.case) if at == index
                    ],
                }
                | ({"tick": self.tick_us / 1e6} if self.tick_us else {})
                for index, (capacity, _) in enumerate(links_of(self.case))
            ]
            access = {"capacity": _ACCESS_BPS, "delay": _ACCESS_DELAY_S}
            keys = {
                "seed": seed,
                "link": [access, *links, access],
                "sender": {"rate": _ACCESS_BPS},
                "receiver": {"coalescence": {"delay": self.interrupt_us / 1e6}} if self.interrupt_us else {},
            }
            return SimulatedPath(Scenario.model_validate(keys))
