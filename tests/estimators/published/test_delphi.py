"""Delphi on cases worked out from its equations, and where its assumptions fail."""

import numpy as np
import pytest
from pytest import approx

from tests.estimators.fluid import M, answers, trains, value
from tests.support import link, simulated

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
