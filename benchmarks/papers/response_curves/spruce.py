"""Table III: Spruce's bias on three links, and the most that the paper's model allows.

A link widens the mean gap by the mean residual R = (s/C − I)⁺, where I is its idle time between the two probes
(equations 41 and 14). No gap δ here is below s/C, and 0 ≤ I ≤ δ, so R ≤ (s/C)·(1 − I/δ). The mean of 1 − I/δ is
the link's utilisation u, whatever δ is (equation 25). Pairs sent s/C apart therefore have Z ≤ 1 + Σ u. That limit
is reached if each link is either busy or idle for the whole of a gap, which ever longer bursts approach.
"""

import numpy as np

from benchmarks.papers import scores
from benchmarks.papers.page.plots import Series, plot
from benchmarks.papers.response_curves.curves import BITS, SIZE
from benchmarks.papers.response_curves.three_links import EMULAB_BPS, LOADS_BPS, fluid_links
from benchmarks.papers.results import Effort, Measured, Table
from bwtrace.model import response
from bwtrace.model.sample_path import SamplePath
from bwtrace.model.scenario import Cross
from bwtrace.model.traffic import CrossTraffic

_ELASTIC_MBPS, _NON_ELASTIC_MBPS = {2: 54, 9: 10, 33: 0}, 30  # the first by the train's length
_LIKE_MBPS = 5  # a twentieth of the capacity
_TRAFFIC: dict[str, dict[str, object]] = {"Poisson": {"kind": "poisson"}, "Pareto": {"kind": "pareto", "sources": 1}}


def elastic_limit_bps() -> float:
    links = fluid_links(EMULAB_BPS)
    highest = 1 + sum(link.load_bps / link.capacity_bps for link in links)
    return float(EMULAB_BPS * (highest - response.fluid_curve(links, np.array([EMULAB_BPS])).item()))


def _biases(job: tuple[tuple[str, float], int]) -> list[tuple[float, float]]:
    (traffic, seconds), rng = job[0], np.random.default_rng(job[1])
    crosses = (Cross.model_validate({"rate": load, "sizes": "mix", **_TRAFFIC[traffic]}) for load in LOADS_BPS)
    path = [SamplePath(*CrossTraffic(cross, rng).until(seconds), EMULAB_BPS) for cross in crosses]
    return [response.spruce_bias(path, SIZE, length) for length in _ELASTIC_MBPS]


def _bursts(load_bps: float, packets: int, seconds: float, rng: np.random.Generator) -> SamplePath:
    """Bursts of so many packets at the link's own rate, with random silences that leave exactly this load."""
    count, service_s = round(load_bps * seconds / BITS / packets), BITS / EMULAB_BPS
    silence_before = np.sort(rng.uniform(0, seconds - count * packets * service_s, count))
    arrival_s = np.repeat(silence_before, packets) + service_s * np.arange(count * packets)
    return SamplePath(arrival_s, np.full(len(arrival_s), SIZE), EMULAB_BPS)


def elastic_beside_bursts(job: tuple[tuple[int, float], int]) -> float:
    (packets, seconds), rng = job[0], np.random.default_rng(job[1])
    return response.spruce_bias([_bursts(load, packets, seconds, rng) for load in LOADS_BPS], SIZE, 2)[0]


def bias(effort: Effort) -> Measured:
    seeds, seconds = effort.seeds(6), effort.either(30.0, 1.0)
    cases = [(traffic, seconds) for traffic in _TRAFFIC]
    biases = np.array(scores.by_case(_biases, cases, seeds)) / 1e6  # by traffic, seed, length and kind of bias
    sizes = effort.either([1, 2, 4, 8, 16, 32, 64, 128], [1, 16])
    by_burst = np.array(scores.by_case(elastic_beside_bursts, [(size, seconds) for size in sizes], seeds)) / 1e6

    def cell(values: np.ndarray) -> str:
        return f"{values.mean():.1f} ± {values.std():.1f}"

    rows = [
        [length, printed, *map(cell, biases[:, :, k, 0]), _NON_ELASTIC_MBPS, cell(biases[0, :, k, 1])]
        for k, (length, printed) in enumerate(_ELASTIC_MBPS.items())
    ]
    limit = elastic_limit_bps() / 1e6
    series = {
        "Measured": Series(sizes, by_burst.mean(axis=1), "marked"),
        "The model's limit": Series(sizes, limit, "dashed"),
        "Paper": Series(sizes, _ELASTIC_MBPS[2], "dashed"),
    }
    shows = (
        Table(
            "Spruce's bias, in Mb/s", ["Train length", "Elastic: paper", *_TRAFFIC, "Non-elastic: paper", "here"], rows
        ),
        Table(
            f"The elastic bias of pairs beside ever longer bursts; its limit is {limit:.1f} Mb/s",
            ["Packets in a burst", "Mb/s"],
            list(zip(sizes, map(cell, by_burst), strict=True)),
        ),
        plot("Pairs beside bursts", "Packets in a burst", "Elastic bias (Mb/s)", series, log="x", y_range=(0, 60)),
    )
    printed_all = [[elastic, _NON_ELASTIC_MBPS] for elastic in _ELASTIC_MBPS.values()]
    return Measured(shows, bool((np.abs(biases.mean(axis=1) - printed_all) < _LIKE_MBPS).all(axis=(1, 2)).any()))
