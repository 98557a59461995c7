"""Paths that leave nearly the marks of other paths."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

import bwtrace
from bwtrace.dataset.contents import answers_and_digests
from bwtrace.output.report.digest import digest_of
from tests.read.frames import analyzed
from tests.support import EPOCH_NS, SWEEP, bottleneck_of, covers, evidence_of, run, simulated, verdict
from tests.transfers import Line, Transfer, even, poisson

M = 1e6
views = pytest.mark.parametrize("view", ["sender", "receiver", "both"])


def _wandering(seed, tick_s=0.0, window=40, seconds=12):
    """A sender with a fixed window, across a link of about 6 Mb/s that takes a new rate every 0.1 s."""
    steps = np.random.default_rng(seed).normal(0, 0.15, 10 * seconds + 30)
    rates = 6 * M * np.exp(np.convolve(steps, 0.85 ** np.arange(30), "valid"))
    times, served = np.arange(len(rates) + 1) / 10, np.append(0, np.cumsum(rates / 10))
    send, left = [], [0.0]
    while left[-1] < seconds - 1:
        send.append(len(send) * 1e-4 if len(send) < window else left[-window] + 0.04)
        left.append(np.interp(np.interp(max(send[-1], left[-1]), times, served) + 12_000, served, times))
    recv = np.ceil(np.array(left[1:]) / tick_s) * tick_s if tick_s else np.array(left[1:])
    return evidence_of(send, recv - send), np.interp(left[-1], times, served) / left[-1]


@pytest.mark.parametrize("seed", range(4))
def test_the_capacity_of_a_link_whose_rate_wanders_is_its_mean(seed):
    evidence, mean_bps = _wandering(seed)
    assert verdict(evidence)["capacity"].value_bps == approx(mean_bps, rel=0.03)
    assert bottleneck_of(evidence).why[0].code == "rate_wandered"


@pytest.mark.parametrize("seed", range(4))
def test_behind_a_coarse_clock_the_limits_hold_that_mean(seed):
    evidence, mean_bps = _wandering(seed, tick_s=1e-3)
    assert covers(verdict(evidence)["capacity"], mean_bps)
    assert bottleneck_of(evidence).kind == "unknown"


def test_a_capture_that_was_replayed_at_half_speed_shows_no_queue():
    send = np.cumsum(np.random.default_rng(0).uniform(0.009, 0.011, 400))
    evidence = evidence_of(send, send)
    assert bottleneck_of(evidence).why[0].code == "unlike_clocks"
    assert verdict(evidence)["available"].kind == "unknown"


@pytest.mark.parametrize("cross", ["cbr", "poisson", "pareto"])
@pytest.mark.parametrize("seed", range(2))
def test_a_fair_queue_whose_other_flows_pause_is_no_shaper(cross, seed):
    line = {"kind": "fair", "capacity": "40M", "cross": {"kind": cross, "rate": "26M", "sources": 1}}
    evidence, truth = simulated([line], {"rates": list(np.linspace(6, 60, 10) * M), "length": 300}, seed=seed)
    assert bottleneck_of(evidence).kind in ("fair", "unknown")
    assert covers(verdict(evidence)["capacity"], 40 * M)
    assert (verdict(evidence)["available"].low_bps or 0) < 1.1 * truth["available_bps"]


@pytest.mark.parametrize("cross", ["cbr", "poisson"])
@pytest.mark.parametrize("load", [0.2, 0.6])
def test_probes_that_take_most_of_a_policer_s_tokens_do_not_have_it_to_themselves(cross, load):
    line = {"kind": "policer", "capacity": "20M", "burst": "60kB", "cross": {"kind": cross, "rate": load * 20 * M}}
    evidence, truth = simulated([line], {"rates": list(np.linspace(4, 40, 10) * M), "length": 400, "repeats": 3})
    found = verdict(evidence)
    assert (bottleneck_of(evidence).kind, found["capacity"].high_bps) == ("policer", None)
    assert found["available"].value_bps == approx(truth["available_bps"], rel=0.2)
    assert found["available"].low_bps / 1.1 < truth["available_bps"] < 1.1 * found["available"].high_bps


def test_pairs_that_no_link_widened_may_have_passed_on_tokens():
    line = {"kind": "shaper", "capacity": "20M", "burst": "50kB", "cross": {"rate": "12M"}}
    evidence, truth = simulated([line], {"pattern": "pairs-at-capacity"}, capacity=20 * M)
    assert verdict(evidence)["available"].kind == "bounds"
    assert covers(verdict(evidence)["available"], truth["available_bps"])


@pytest.mark.parametrize("rtt", [0.002, 0.005, 0.1])
def test_a_policer_with_a_bucket_of_a_few_packets_is_named(rtt):
    path = Transfer(Line(bps=3e6, burst=8000, queue_s=0, before_bps=20e6), segments=2500, rtt=rtt).path("sender")
    assert (path.bottleneck.kind, path.bottleneck.burst_bytes) == ("policer", approx(8000, abs=3500))
    assert covers(path.capacity, 3e6) and covers(path.available, 3e6)


@views
@pytest.mark.parametrize("load", [10 / 3, 4, 5, 6])
def test_an_even_stream_in_step_with_a_small_window_is_no_slower_link(view, load):
    path = Transfer(Line(other=even(load * M, 30)), segments=1200, most=20).path(view)
    assert covers(path.capacity, 10 * M)
    assert path.bottleneck.kind in ("fifo", "unknown")


@pytest.mark.parametrize("size", [500, 1000])
@pytest.mark.parametrize("load", [2.5, 3, 5])
@pytest.mark.parametrize("window", [12, 16, 20])
def test_small_even_packets_in_the_few_gaps_of_a_slow_start_are_no_slower_link(size, load, window):
    line = Line(other=even(load * M * 1500 / size, 30), other_bytes=size, before_bps=10 * M)
    assert covers(Transfer(line, segments=700, most=window, rtt=0.054).path("both").capacity, 10 * M)


@pytest.mark.parametrize("seed", range(3))
def test_a_deep_bucket_does_not_hide_the_random_traffic_that_shares_it(seed):
    line = Line(bps=6 * M, burst=750_000, queue_s=0, before_bps=100 * M, other=poisson(1.2 * M, seed=seed))
    path = Transfer(line, segments=2500, rtt=0.002).path("both")
    assert (path.bottleneck.kind, path.capacity.high_bps) == ("policer", None)
    assert covers(path.available, 4.8 * M)


def _taking_turns(hosts):
    """Two transfers with windows of 30 segments, whose segments alternate on a link of 10 Mb/s."""
    turn = np.arange(3000)
    left = (turn + 1) * 1_200_000
    send = np.where(turn < 60, turn * 10_000, left - 60 * 1_200_000 + 20_000_000)
    rows = {"src": "10.0.0.1", "dst": np.where(turn % 2, "10.0.0.3", "10.0.0.2"), "protocol": 6, "size": 1500}
    probes = pl.DataFrame(rows | {"send_ns": EPOCH_NS + send, "recv_ns": EPOCH_NS + left + 10_000_000})
    return bwtrace.analyze(probes.filter(pl.col("dst").is_in(hosts))).paths[0]


def test_a_twin_flow_in_the_same_capture_shows_the_whole_link():
    path = _taking_turns(["10.0.0.2", "10.0.0.3"])
    assert path.capacity.value_bps == approx(10 * M, rel=0.01)
    assert path.available.kind == "bounds"


def test_without_its_twin_the_same_flow_names_what_its_answer_assumes():
    path = _taking_turns(["10.0.0.2"])
    assert (path.capacity.value_bps, path.capacity.assumes) == (approx(5 * M, rel=0.01), ["no_even_traffic"])
    assert "would look like a slower link" in path.notes[0]


def test_idle_time_changes_nothing():
    records = sorted(Transfer(Line(other=poisson(4e6))).receiver)
    last_ns, last = next(record for record in records[::-1] if len(record[1]) > 1000)
    keep_alive = last[:2] + (52).to_bytes(2, "big") + last[4:52]
    waiting = [(last_ns + k * 75 * 10**9, keep_alive) for k in range(1, 9)]
    brief, idle = (analyzed(each).paths[0] for each in (records, records + waiting))
    for metric in ("available", "capacity"):
        assert getattr(idle, metric).value_bps == approx(getattr(brief, metric).value_bps, rel=0.01)


def test_a_queue_that_stood_before_the_capture_began_is_not_taken_for_none():
    records = [record for record in Transfer(Line(other=even(5e6, 30))).sender if 3 < (record[0] - EPOCH_NS) / 1e9 < 6]
    assert analyzed(sorted(records)).paths[0].available.low_bps is None


def test_a_saved_report_does_not_refit_with_a_capacity_that_the_packets_contradicted(tmp_path):
    run("analyze", SWEEP, "--capacity", "1G", "--out", tmp_path / "saved")
    (saved,) = answers_and_digests(tmp_path / "saved")[1].values()
    again, alone = (digest["paths"][0]["plots"]["fit"] for digest in (saved, digest_of(bwtrace.analyze(SWEEP))))
    assert again.keys() == alone.keys()
    for column in alone:
        assert again[column] == approx(alone[column], rel=0.01)
