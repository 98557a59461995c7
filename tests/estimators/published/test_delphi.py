"""The method like Delphi, on cases worked out from its equations, and where its assumptions fail."""

import numpy as np
import pytest
from pytest import approx

from tests.estimators.fluid import M, answers, trains, value
from tests.support import link, run, simulated

LINK = [(100 * M, 60 * M)]


def test_delphi_reads_the_cross_traffic_from_close_probes():
    # For x ≤ 120 µs, y = 120 µs + 0.6·x, so (C·y − s)/x = 60.
    assert value("delphi", trains([1e-3 / 1.3 ** np.arange(12)] * 3, LINK, capacity=100 * M)) == approx(
        40 * M, rel=1e-3
    )


@pytest.mark.parametrize("kind", ["poisson", "pareto"])
def test_delphi_infers_the_traffic_in_the_wide_gaps(kind):
    # On so busy a link, the closest gaps alone are too brief to tell the load within a quarter.
    evidence, truth = simulated([link("100M", "85M", kind, sizes="mix")], {"pattern": "chirps"}, capacity=100 * M)
    found = answers("delphi", evidence)["available"]
    assert found.value_bps == approx(truth["available_bps"], rel=0.1)
    assert found.details["kappa"][-1] > 10 * found.details["kappa"][0]


def test_delphi_reads_low_behind_a_second_link():
    links = [(100 * M, 60 * M), (150 * M, 100 * M)]
    assert value("delphi", trains([1e-3 / 1.3 ** np.arange(10)], links, capacity=100 * M)) < 36 * M


@pytest.mark.parametrize(("kind", "sizes"), [("poisson", 1500), ("pareto", "mix"), ("cbr", 500)])
@pytest.mark.parametrize("load", [10 * M, 20 * M])
def test_delphi_finds_the_traffic_of_a_lightly_loaded_link(kind, sizes, load):
    # Most chirps meet no packet in their closest gaps, which must not empty the wider ones.
    evidence, truth = simulated([link("100M", load, kind, sizes=sizes)], {"pattern": "chirps"}, capacity=100 * M)
    assert 100 * M - value("delphi", evidence) == approx(100 * M - truth["available_bps"], rel=0.25)


@pytest.mark.filterwarnings("error")
def test_delphi_finds_no_traffic_on_an_idle_link():
    evidence, _ = simulated([link("100M")], {"pattern": "chirps", "repeats": 20}, capacity=100 * M)
    assert value("delphi", evidence) == approx(100 * M, rel=1e-3)


def test_delphi_says_that_it_is_not_the_papers_method():
    chirps = [1e-3 / 1.3 ** np.arange(12)] * 3
    for capacity in (100 * M, 1000 * M):  # the chirps do not reach the second
        assert "only like Delphi" in answers("delphi", trains(chirps, LINK, capacity=capacity))["available"].reason
    assert "only like Delphi" in " ".join(run("estimators").stdout.split())
