"""The capacity's limits where single gaps mislead, and the checks of an answer against the packets."""

import json

import numpy as np
import pytest
from pytest import approx

import bwtrace
from bwtrace.verdict.comparison import reordering
from tests.support import SWEEP, bottleneck_of, covers, evidence_of, link, run, simulated, verdict

M = 1e6


@pytest.mark.parametrize("pattern", ["sweep", "back-to-back", "chirps"])
@pytest.mark.parametrize("timer", ["8us", "20us"])
@pytest.mark.parametrize("capacity", [1e9, 1e10])
def test_the_capacity_holds_behind_a_short_interrupt_timer(capacity, timer, pattern):
    receiver = {"coalescence": {"delay": timer}}
    evidence, _ = simulated([link(capacity, 0.3 * capacity)], {"pattern": pattern}, receiver=receiver)
    assert covers(verdict(evidence)["capacity"], capacity)


@pytest.mark.parametrize("lanes", [2, 4, 8])
def test_the_capacity_of_parallel_links_is_their_sum(lanes):
    line = {**link("80M", "30M", sizes="mix"), "kind": "parallel", "lanes": lanes}
    evidence, truth = simulated([line], {"rates": [*(np.arange(20, 101, 10) * M), 800 * M], "length": 400})
    assert covers(verdict(evidence)["capacity"], 80 * M)
    assert verdict(evidence)["available"].value_bps == approx(truth["available_bps"], rel=0.1)
    assert reordering(evidence)[0].code == "reordered"


@pytest.mark.parametrize(("size", "load", "top"), [(500, 7, 7), (500, 8, 12), (1000, 7, 9), (1500, 7, 7)])
def test_even_cross_traffic_in_every_gap_is_not_taken_for_a_narrow_link(size, load, top):
    probes = {"rates": list(np.linspace(0.1, 1, 14) * top * M), "repeats": 2, "length": 120}
    found = verdict(simulated([link("10M", load * M, "cbr", sizes=size)], probes)[0])
    assert covers(found["capacity"], 10 * M)
    assert found["available"].value_bps == approx((10 - load) * M, rel=0.02)


def test_small_cross_packets_are_not_taken_for_full_ones_on_a_faster_link():
    """Their gaps lie as a link three times as fast would put them, but the mean gap points to this one."""
    line = link("1.5M", "1.275M", sizes=[540, 640, 840, 1040, 1240])
    evidence, _ = simulated([line], {"pattern": "two-spacings", "repeats": 2500}, seed=3)
    assert verdict(evidence)["capacity"].value_bps == approx(1.5 * M, rel=0.003)


def test_traffic_that_gives_way_leaves_only_an_upper_limit():
    """Transfers of fixed windows leave 2 of 10 Mb/s at a round trip of 20 ms, and slow down as a queue lengthens it."""
    rng, length, sends, delays = np.random.default_rng(0), 400, [], []
    for k, rate in enumerate(np.tile(np.arange(1, 10) * M, 3)):
        gap, queue, due = 12_000 / rate, [0.0], rng.random()
        for _ in range(length - 1):
            packets, due = divmod(due + gap * 8 * M * 0.02 / (0.02 + queue[-1]) / 12_000, 1)
            queue.append(max(queue[-1] + 12_000 * (1 + packets) / (10 * M) - gap, 0))
        sends.append(10 * k + gap * np.arange(length))
        delays.append(queue + rng.exponential(1e-5, length))
    found = verdict(evidence_of(np.concatenate(sends), np.concatenate(delays)))["available"]
    assert (found.kind, found.low_bps) == ("bounds", None) and 2 * M < found.high_bps < 4.1 * M
    assert "gave way" in found.reason


def test_one_fast_pair_sets_no_limit():
    send = (np.arange(300)[:, None] * 0.01 + [0, 1e-5]).ravel()
    delay = np.random.default_rng(0).uniform(0, 3e-5, 600)
    assert verdict(evidence_of(send, delay))["capacity"].low_bps < 3 * M  # they were sent at 2.4 Mb/s


def test_heavy_loss_is_never_called_no_overload():
    """Fast trains lose their second half in one piece, which is the mark of no kind."""
    send = np.array([k + np.arange(200) * 12_000 / rate for k, rate in enumerate(np.arange(5, 45, 5) * M)])
    delay = np.zeros(send.shape)
    delay[5:, 60:-1] = np.nan
    evidence = evidence_of(send.ravel(), delay.ravel())
    available = verdict(evidence)["available"]
    assert available.high_bps < 15 * M
    assert "no train overloaded" not in available.reason
    assert (bottleneck_of(evidence).kind, available.why[0].code) == ("unknown", "flooded")


@pytest.mark.parametrize(("given", "cause"), [("10M", "carries at least"), ("1G", "carries at most")])
def test_a_given_capacity_that_the_packets_contradict_is_not_believed(given, cause):
    alone, told = bwtrace.analyze(SWEEP), bwtrace.analyze(SWEEP, capacity=given)
    assert [cause in warning and "contradict" in warning for warning in told.warnings] == [True]
    for metric in ("available", "capacity", "tight_capacity"):
        assert getattr(told.paths[0], metric) == getattr(alone.paths[0], metric)


def test_a_right_capacity_is_used_without_a_word():
    result = json.loads(run("analyze", SWEEP, "--capacity", "50M", "--json").stdout)
    assert result["warnings"] == []
    assert "given as 50.0 Mb/s" in result["paths"][0]["tight_capacity"]["reason"]
