"""bwtrace's own search behind a token bucket."""

import pytest
from pytest import approx

from bwtrace.jobs.analysis import result_of
from bwtrace.model.scenario import Scenario
from bwtrace.passes.paths import TimedPath
from bwtrace.probing.searches import own
from bwtrace.probing.simulated import SimulatedPath

BUDGET = 4_000_000


def _probed(line):
    path = SimulatedPath(
        Scenario.model_validate({"link": [{"peak": "2G", "queue": 400, **line}], "sender": {"rate": "1G"}})
    )
    own.search(path, thorough=True, budget_bytes=BUDGET)
    probes = path.probes()
    assert probes["size"].sum() <= BUDGET
    assert probes["send_ns"][-1] - probes["send_ns"][0] < own.BUDGET_S * 1e9
    return result_of([TimedPath.sent(probes, "a", "b")], []).paths[0], path.truth()


@pytest.mark.parametrize("kind", ["shaper", "policer"])
@pytest.mark.parametrize(
    ("capacity", "burst"), [("2M", 15_000), ("20M", 15_000), ("20M", 500_000), ("200M", 1_500_000)]
)
@pytest.mark.slow
def test_it_empties_the_bucket_and_measures_the_rate_behind_it(kind, capacity, burst):
    path, truth = _probed({"kind": kind, "capacity": capacity, "burst": burst})
    assert (path.bottleneck.kind, path.bottleneck.burst_bytes) == (kind, approx(burst, rel=0.2))
    assert path.available.value_bps == approx(truth["available_bps"], rel=0.03)


def test_it_looks_behind_a_port_that_short_trains_take_for_the_bottleneck():
    path, _ = _probed({"kind": "shaper", "capacity": "20M", "burst": "1.5MB", "peak": "100M"})
    assert (path.capacity.value_bps, path.bottleneck.peak_bps) == approx((20e6, 100e6), rel=0.02)


def test_a_bucket_deeper_than_the_budget_leaves_a_limit_that_says_so():
    path, _ = _probed({"kind": "shaper", "capacity": "20M", "burst": "10MB"})
    assert (path.bottleneck.kind, path.available.high_bps) == ("unknown", None)
    assert "deeper bucket" in path.bottleneck.reason
