import numpy as np
import pytest
from pytest import approx

from tests.estimators.fluid import M, steady
from tests.support import evidence_of


def _cut(send_s, **options):
    return evidence_of(send_s, np.zeros(len(send_s)), **options).trains


def test_a_sender_that_bursts_each_millisecond_sends_one_stream():
    trains = _cut((np.arange(1000)[:, None] * 1e-3 + np.array([0, 12e-6, 21e-6])).ravel())
    assert trains["kind"].to_list() == ["stream"]
    assert trains["rate_in_bps"][0] == approx(36 * M, rel=0.002)


@pytest.mark.parametrize("catches_up", [True, False])
def test_a_stall_does_not_end_a_stream(catches_up):
    send = np.arange(2000) * 5e-4
    if catches_up:
        send[1000:1040] = send[1039] + np.arange(40) * 1e-6
    else:
        send[1000:] += 0.02
    assert _cut(send)["probes"].to_list() == [2000]


def test_brief_stalls_do_not_cut_fast_trains_at_two_rates():
    gaps = np.tile([[7e-6], [55e-6]], (20, 82))
    gaps[:, 0] = 0.03
    gaps[::2, [40, 63]] = 2e-4
    assert _cut(np.cumsum(gaps))["probes"].to_list() == [82] * 40


def test_rounds_of_a_sweep_with_brief_pauses_are_cut_at_each_rate():
    lengths = [20, 40, 60, 80, 100]
    trains = [np.append(0.03 if length == 20 else 2e-3, np.full(length - 1, 1e-3 / length)) for length in lengths]
    assert _cut(np.cumsum(np.concatenate(trains * 6)))["probes"].to_list() == lengths * 6


def test_a_stream_is_cut_where_its_rate_steps_without_a_pause():
    trains = _cut(np.cumsum(np.repeat([2e-3, 1e-3, 0.8e-3, 0.5e-3], 500)))
    assert trains["rate_in_bps"].to_list() == approx([6 * M, 12 * M, 15 * M, 24 * M], rel=0.01)


def test_a_poisson_sender_is_one_stream():
    assert _cut(np.cumsum(np.random.default_rng(0).exponential(5e-4, 5000)))["probes"].max() > 4500


@pytest.mark.parametrize("scale", [1, 0.01])
def test_pairs_and_chirps_are_told_apart_on_slow_and_fast_paths(scale):
    pauses = np.random.default_rng(0).uniform(0.05, 0.1, 50)
    pairs = _cut(np.cumsum(np.column_stack([pauses, np.full(50, 3e-4)])) * scale)
    chirps = _cut(np.cumsum(np.column_stack([pauses, np.tile(3e-3 / 1.2 ** np.arange(15), (50, 1))])) * scale)
    assert pairs["kind"].to_list() == ["pair"] * 50
    assert chirps["kind"].to_list() == ["chirp"] * 50


@pytest.mark.parametrize("length", [2, 5, 17])
def test_trains_at_poisson_times_are_never_joined(length):
    pauses = 0.1 + np.random.default_rng(0).exponential(0.4, 5000)
    trains = _cut(np.cumsum(np.column_stack([pauses, np.full((5000, length - 1), 3e-4)])))
    assert trains["probes"].to_list() == [length] * 5000


def test_loss_and_reordering_are_counted():
    delays = np.zeros(20)
    delays[5], delays[10] = np.nan, 1.5e-3
    train = evidence_of(np.arange(20) * 1e-3, delays).trains.row(0, named=True)
    assert (train["probes"], train["lost"], train["reordered"]) == (20, 1, 1)
    assert train["rate_out_bps"] == approx(12 * M * 18 / 19)


def test_dispersions_trends_and_curves_follow_the_fluid_link():
    evidence = steady([20 * M, 60 * M], [(100 * M, 60 * M)], repeats=2)
    assert evidence.dispersions["gap_out_s"].to_list() == approx([600e-6, 240e-6] * 2)
    assert evidence.trends["slope"].to_list() == approx([0, 0.2] * 2, abs=1e-6)
    assert evidence.trends["verdict"].to_list() == ["flat", "increasing"] * 2
    assert evidence.curves["rate_out_bps"].to_list() == approx([20 * M, 50 * M])
    assert evidence.curves["count"].to_list() == [2, 2]


def test_a_trend_ends_where_the_queue_is_full():
    delays = np.minimum(np.arange(400) * 1e-4, 0.02)
    delays[200::3] = np.nan
    trend = evidence_of(np.arange(400) * 2e-4, delays).trends.row(0, named=True)
    assert trend["overflowed"]
    assert trend["slope"] == approx(0.5)


def test_a_slopes_error_is_that_of_a_random_walk():
    walks = np.cumsum(np.random.default_rng(0).normal(1e-4, 5e-5, (300, 200)), axis=1)
    trends = evidence_of((np.arange(300)[:, None] + np.arange(200) * 2e-4).ravel(), walks.ravel()).trends
    assert np.sqrt((trends["slope_error"] ** 2).mean()) == approx(trends["slope"].std(), rel=0.15)
