import numpy as np
from pytest import approx

import bwtrace
from bwtrace.estimators.published.bart import BART, Filter
from tests.support import SWEEP, evidence_of


def trains(rates_mbps, available_mbps, capacity_mbps=10.0):
    """Across a link with perfectly even traffic."""
    rates = 1e6 * np.array(rates_mbps, float)[:, None]
    since_s = np.arange(17) * 12_000 / rates
    delay_s = since_s * np.maximum(rates - 1e6 * available_mbps, 0) / (1e6 * capacity_mbps)
    return evidence_of((np.arange(len(rates))[:, None] + since_s).ravel(), delay_s.ravel())


RATES = np.random.default_rng(0).uniform(1, 20, 60)


def test_it_finds_the_line_and_passes_over_the_trains_below_the_bend():
    available, capacity = BART.estimates(trains([*RATES, 1, 2, 3, 2, 1], 6))
    assert (available.value_bps, capacity.value_bps) == (approx(6e6, rel=0.01), approx(10e6, rel=0.01))


def test_it_follows_a_step_either_way_and_keeps_its_answer_through_a_window_without_trains():
    windows = [trains(RATES, 6), trains(RATES[:12], 2), trains([1], 2), trains(RATES[12:24], 8)]
    assert [found[0].value_bps for found in BART.track(iter(windows))] == approx([6e6, 2e6, 2e6, 8e6], rel=0.08)


def test_a_train_counts_for_less_the_more_its_gaps_scatter():
    moved = []
    for scatter_s in (0, 5e-4):
        (state := Filter()).take(trains(RATES, 6))
        since_s = np.arange(17) * 1e-3
        state.take(evidence_of(since_s, 0.9 * since_s + scatter_s * (np.arange(17) % 2)))  # as if 3 Mb/s were spare
        moved.append(6e6 - state.answers()[0].value_bps)
    assert moved[0] == approx(3e6, rel=0.1) and 0 < moved[1] < moved[0] / 2


def test_real_streams_count_up_to_their_first_loss():
    (path, *_) = bwtrace.analyze(SWEEP, estimators="bart").paths
    assert path.lost and path.estimates[0].value_bps == approx(20e6, rel=0.15)


def test_trains_that_never_overload_the_path_give_no_rate():
    assert [answer.kind for answer in BART.estimates(trains([1, 3, 2, 4, 2.5, 3.5], 9))] == ["unknown"] * 2
