from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from benchmarks.topologies import PRC_MT, smooth_links
from bwtrace.jobs.simulation import run_scenario, truth_file
from bwtrace.model.scenario import Scenario
from bwtrace.probing.searches import envelope, moseab
from bwtrace.probing.searches.prober import bisect
from bwtrace.probing.simulated import SimulatedPath
from tests.support import covers, link


def _searched(name, links, **keys):
    path = run_scenario(Scenario.model_validate({"link": links, "probes": {"search": name}, **keys}))
    return {answer.metric: answer for answer in path.found if answer.hop is None}, truth_file(path)


@pytest.mark.parametrize("case", PRC_MT)
@pytest.mark.slow
def test_our_search_is_within_two_percent_two_megabytes_and_fifteen_seconds(case):
    found, truth = _searched("bwtrace", smooth_links(PRC_MT[case], "45ms"), sender={"rate": "100M"})
    assert found["available"].value_bps == approx(truth["available_bps"], rel=0.02)
    assert truth["search"]["bytes"] <= 2e6
    assert truth["search"]["duration_s"] <= 15


@pytest.mark.parametrize(("capacity", "load"), [(1e6, 0.5), (10e9, 0.3), (100e6, 0.0), (100e6, 0.9)])
def test_our_search_works_at_any_scale_and_load(capacity, load):
    found, truth = _searched("bwtrace", [link(capacity, load * capacity, "cbr", sizes=500)])
    assert found["available"].value_bps == approx(truth["available_bps"], rel=0.05)
    assert truth["search"]["duration_s"] <= 15


def test_a_sender_slower_than_the_path_gets_a_lower_bound():
    found, truth = _searched("bwtrace", [link("1G", "100M")], sender={"rate": "100M"})
    assert found["available"].kind == "bounds"
    assert found["available"].low_bps > 70e6
    assert covers(found["available"], truth["available_bps"])


@pytest.mark.parametrize(
    ("name", "tolerance"), [("prc-mt", 0.05), ("moseab", 0.02), ("envelope", 0.03), ("pathload", 0.06), ("igi", 0.1)]
)
def test_the_papers_searches_find_a_smooth_link(name, tolerance):
    found, _ = _searched(name, [link("100M", "10M", "cbr", sizes=200), link("20M", "12M", "cbr", sizes=200)])
    assert found["available"].value_bps == approx(8e6, rel=tolerance)  # for igi, the last answer is that of PTR
    if "tight_capacity" in found:
        assert found["tight_capacity"].value_bps == approx(20e6, rel=0.05)


class _SlowHost(SimulatedPath):
    """Its fastest rate is below the cap, and rises by half as it warms up."""

    def send(self, train):
        fastest_bps = 400e6 + 2.5e6 * len(self._sent)
        least_s = np.arange(len(train.size)) * 8 * train.size / fastest_bps
        return super().send(replace(train, offset_s=np.maximum(train.offset_s, least_s)))


def test_envelope_measures_each_hop_from_a_host_whose_speed_wanders():
    links = [link("100M", "10M", "cbr", sizes=200), link("20M", "12M", "cbr", sizes=200)]
    found = envelope.search(_SlowHost(Scenario.model_validate({"link": links, "sender": {"rate": "1G"}})))
    assert found[0].value_bps == approx(8e6, rel=0.03) and {answer.hop for answer in found} == {None, 1, 2}


def test_bisection_closes_on_both_edges_of_a_grey_region():
    tried = []
    bisect(lambda rate: tried.append(rate) or (rate > 60) - (rate < 40), 100, 2)
    assert max(rate for rate in tried if rate < 40) >= 38
    assert min(rate for rate in tried if rate > 60) <= 62


def test_moseab_shortens_its_trains_once_it_has_seen_the_queue_fill():
    path = SimulatedPath(Scenario.model_validate({"link": [{**link("2M", "1M", "cbr", sizes=500), "queue": 20}]}))
    tracker = moseab.MoSeab(path)
    tracker.measure()
    assert path.probes()["lost"].any()
    already = path.probes().height
    answers = [tracker.measure()[0].value_bps for _ in range(3)]
    assert not path.probes()["lost"][already:].any()
    assert np.mean(answers) == approx(1e6, rel=0.05)
