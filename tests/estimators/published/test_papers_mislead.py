"""Each paper's method where its assumptions fail. It must err as the docs say it does."""

import numpy as np
import pytest
from pytest import approx

from bwtrace.estimators.registry import named
from tests.estimators.fluid import M, answers, steady, value
from tests.estimators.published.test_papers_by_hand import pathneck_train
from tests.support import link, simulated

TWO_BENDS = [(100 * M, 60 * M), (90 * M, 40 * M)]
RATES = np.array([10, 20, 30, 45, 60, 70, 80]) * M


@pytest.mark.parametrize("name", ["prc-mt", "moseab"])
def test_a_second_bend_lowers_the_capacity(name):
    assert value(name, steady(RATES, TWO_BENDS), "tight_capacity") < 90 * M


@pytest.mark.parametrize("name", ["two-spacing", "spruce"])
def test_a_second_busy_link_lowers_a_pair_methods_answer(name):
    evidence, truth = simulated(
        [link("100M", "60M"), link("100M", "50M")],
        {"pattern": "two-spacings", "rates": ["100M", "400M"], "repeats": 4000},
        capacity=100 * M,
    )
    assert (value(name, evidence) or 0) < 0.9 * truth["available_bps"]


def test_topp_overshoots_the_capacity_on_pairs():
    evidence, _ = simulated([link("10M", "3M")], {"pattern": "pairs", "rates": list(np.arange(1, 10.5, 0.5) * M)})
    assert value("topp", evidence, "tight_capacity") > 15 * M
    assert value("topp", evidence) < 6 * M


def test_ptr_reads_low_and_igi_high_on_short_trains_in_bursty_traffic():
    probes = {"length": 20, "repeats": 30, "rates": list(np.arange(5, 105, 5) * M)}
    evidence, truth = simulated([link("100M", "60M")], probes, capacity=100 * M)
    assert value("ptr", evidence) < 0.8 * truth["available_bps"]
    assert value("igi", evidence) > 1.15 * truth["available_bps"]


def test_pathchirp_reads_high_in_bursty_traffic():
    evidence, truth = simulated([link("100M", "60M")], {"pattern": "chirps"})
    assert value("pathchirp", evidence) > 1.15 * truth["available_bps"]


def _coalesced_streams(delay):
    probes = {"length": 100, "size": 250, "repeats": 12, "rates": list(np.arange(20, 90, 4) * M)}
    return simulated([link("100M", "55M", "cbr")], probes, receiver={"coalescence": {"delay": delay}})[0]


def test_imr_pathload_fails_when_a_stream_spans_one_interrupt():
    assert all(answer.value_bps is None for answer in named("imr-pathload").estimates(_coalesced_streams("10ms")))


@pytest.mark.parametrize("name", ["pathrate", "capprobe"])
def test_no_pair_shows_the_capacity_behind_small_even_cross_packets(name):
    links = [link("20M", "10M", "cbr", sizes=100), link("10M", "8M", "cbr", sizes=100)]
    evidence, _ = simulated(links, {"pattern": "back-to-back", "repeats": 200})
    assert value(name, evidence, "capacity") < 8 * M
    assert answers("least-gap", evidence)["capacity"].value_bps in (None, approx(10 * M, rel=0.05))


def test_the_dispersion_rate_is_neither_capacity_nor_available_bandwidth():
    assert value("adr", steady([150 * M], [(100 * M, 60 * M)], repeats=3), "dispersion_rate") == approx(
        71.4 * M, rel=1e-3
    )


def test_envelope_takes_burstiness_for_overload_in_short_trains():
    evidence, truth = simulated(
        [link("10M", "8M")], {"pattern": "envelope", "length": 8, "rates": ["100M", "2.2M"], "repeats": 400}
    )
    assert value("envelope", evidence) < 0.8 * truth["available_bps"]


def test_pathneck_takes_a_slow_last_router_for_a_choke_point():
    assert named("pathneck").estimates(pathneck_train([1, 1, 1, 3]))[0].details["choke_points"] == [3]


@pytest.mark.parametrize(("name", "probes"), [("igi", {}), ("capprobe", {}), ("two-spacing", {"pattern": "pairs"})])
def test_probes_that_a_card_stamped_together_give_no_rate(name, probes):
    card = {"coalescence": {"delay": "5ms"}, "skew_ppm": -30}
    found = answers(name, simulated([link("100M", "50M")], probes, capacity=100 * M, receiver=card)[0]).values()
    assert all((answer.high_bps or 0) <= 1000 * M for answer in found)
    assert any(answer.kind == "unknown" and answer.why[0].code == "stamped_together" for answer in found)
