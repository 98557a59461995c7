import numpy as np
import pytest
from pytest import approx

from benchmarks.papers.response_curves import spruce, three_links
from benchmarks.papers.response_curves.curves import measured_ratios
from benchmarks.papers.results import Effort
from benchmarks.report import simulate
from bwtrace.model import response


def test_the_elastic_limit_is_far_below_the_papers_figure():
    fluid = 1 + 60 / 96 * (1 + 40 / 96 * (1 + 20 / 96))
    assert spruce.elastic_limit_bps() == approx(96e6 * (2.25 - fluid))
    assert spruce.elastic_limit_bps() == approx(29.8e6, abs=0.05e6)


def test_ever_longer_bursts_approach_the_elastic_limit():
    found = [spruce.elastic_beside_bursts(((packets, 10.0), 0)) for packets in (1, 4, 16, 64)]
    assert found == sorted(found)
    assert 0.95 * spruce.elastic_limit_bps() < found[-1] < spruce.elastic_limit_bps()


def test_ratios_are_sorted_by_the_rate_sent():
    rates = np.array([5e6, 10e6, 20e6, 40e6])
    probes = {"pattern": "pairs", "rates": list(rates), "length": 3, "repeats": 4}
    path = simulate(link=[{"capacity": "10M"}], probes=probes)
    assert measured_ratios(path.probes(), rates, 3) == approx([1, 1, 2, 4], rel=1e-4)


@pytest.mark.slow
def test_long_trains_lie_just_above_the_fluid_curve():
    real = three_links.run(((three_links.Case(96e6, 1500, 33), Effort(quick=True)), 0))
    fluid = response.fluid_curve(three_links.fluid_links(96e6), np.arange(10e6, 101e6, 10e6))
    assert 0 < np.mean(real - fluid) < 0.05
