import numpy as np
import pytest
from pytest import approx

from benchmarks.papers import ns2
from benchmarks.papers.results import Effort
from benchmarks.papers.single_node import methods, spruce
from benchmarks.papers.single_node.network import NS_QUEUE, Link, network
from benchmarks.papers.single_node.sampling import TWO_SPACINGS, Probing, busy, running_link, sample
from bwtrace.probing.searches import own
from bwtrace.probing.train import Train
from tests.support import covers, needs

pytestmark = needs("ns")


def test_a_pair_crosses_an_almost_idle_link_in_its_known_time():
    with network([Link(1.5e6, 1e3, cbr_size=100)], 0) as path:
        first, second = (path.send(Train.steady(100e6, 2, 1500, 0.05)) for _ in range(2))
    for probes in (first, second):
        assert (probes["recv_ns"] - probes["send_ns"][0]).to_list() == approx([38.24e6, 46.24e6], abs=2e3)
    assert second["send_ns"][0] > first["recv_ns"][-1] + 0.05e9


def test_probes_that_overflow_the_queue_are_lost_and_the_next_train_is_not():
    with network([Link(1.5e6, 1e3, NS_QUEUE, 100)], 0) as path:
        flood, pair = (path.send(Train.steady(100e6, length, 1500, 0.05)) for length in (100, 2))
    assert (~flood["lost"]).sum() == approx(NS_QUEUE, abs=2)
    assert not pair["lost"].any()


@pytest.mark.parametrize("cbr", [False, True])
def test_the_headline_does_not_take_what_tcp_gives_up_for_spare(cbr):
    with network([busy(5e6, cbr=cbr)], 0) as path:
        found = own.search(path)[0]
    assert covers(found, path.unprobed_spare_bps) and found.high_bps < 2.5 * path.unprobed_spare_bps
    assert (found.kind, "gave_way_to_trains" in [why.code for why in found.why]) == (
        ("estimate", False) if cbr else ("bounds", True)
    )


def test_the_headline_reads_spruces_pairs_though_tcps_packets_crowd_the_gaps():
    """Their sizes make a comb of gaps that passes for jitter, but the waits show that the clock is exact."""
    assert abs(methods.run((("spruce", busy(), Effort()), 1000)).errors["bwtrace", "available"]) < 0.1


def test_a_script_that_fails_is_an_error_and_no_hang():
    with pytest.raises(RuntimeError, match="ended early"), ns2.stepped(["exit 3"]):
        pass


@pytest.mark.parametrize("cbr", [False, True])
def test_the_flows_make_the_papers_load(cbr):
    with network([busy(cbr=cbr)], 0) as path:
        assert 1 - path.unprobed_spare_bps / 1.5e6 == approx(0.85, abs=0.02)


@pytest.mark.slow
def test_two_spacings_beside_live_transfers():
    done = methods.run((("two-spacing", busy(10e6), Effort()), 0))
    assert abs(done.errors["two-spacing", "available"]) < 2 * methods.PRINTED["two-spacing"][10] / 100
    capacity, available = running_link(done.pairs, np.array([5000.0]))
    assert capacity / 10e6 - 1 == approx(done.errors["two-spacing", "tight_capacity"], abs=1e-3)
    assert available / done.pairs.unprobed_spare_bps - 1 == approx(done.errors["two-spacing", "available"], abs=5e-3)


@pytest.mark.slow
def test_spruces_error_is_noise_that_has_the_papers_size_with_a_hundred_pairs():
    run = sample((Probing((busy(),), 5000), 0))
    assert abs(spruce.errors(run).item()) < 0.1
    assert methods.alike(spruce.errors(run, 100), methods.PRINTED["spruce"][1.5])


@pytest.mark.slow
def test_a_second_busy_link_adds_its_share_of_the_first_ones_gap():
    run = sample((Probing((busy(1.8e6), busy()), 1000, TWO_SPACINGS), 0))
    capacity, _ = running_link(run, np.array([1000.0]))
    assert 12_000 / capacity == approx(0.008 + 0.85 * 12_000 / 1.8e6, rel=0.05)  # equation 40


@pytest.mark.slow
def test_a_search_steers_the_simulation():
    done = methods.run((("igi", busy(), Effort()), 0))
    assert abs(done.errors["ptr", "available"]) < 0.3 < 1 < done.errors["igi", "available"]
