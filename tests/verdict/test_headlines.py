"""The headline answers on simulated paths."""

import numpy as np
import pytest
from pytest import approx

from bwtrace.estimators.own.curve_fit import usable_trends
from bwtrace.verdict.series.windows import series
from tests.estimators.fluid import M, steady
from tests.support import covers, evidence_of, link, simulated, verdict


def test_the_first_of_three_bends_is_the_tight_link():
    found = verdict(steady(np.arange(4, 62, 2) * M, [(75 * M, 43.2 * M), (90 * M, 48 * M), (60 * M, 19.3 * M)], 200))
    assert found["available"].value_bps == approx(31.8 * M, rel=0.003)
    assert found["tight_capacity"].value_bps == approx(75 * M, rel=0.02)
    assert covers(found["capacity"], 60 * M)


@pytest.mark.parametrize("pattern", ["sweep", "stream", "pairs", "two-spacings", "chirps", "envelope"])
def test_every_pattern_gives_the_available_bandwidth(pattern):
    evidence, truth = simulated([link("50M", "25M", sizes="mix")], {"pattern": pattern})
    answer = verdict(evidence)["available"]
    assert answer.value_bps == approx(truth["available_bps"], rel=0.1)
    assert covers(answer, truth["available_bps"])


def test_short_trains_are_corrected_for_their_rounded_bend():
    errors = []
    for seed in range(8):
        evidence, truth = simulated([link("100M", "60M")], {"length": 40, "repeats": 20}, seed=seed)
        errors.append(verdict(evidence)["available"].value_bps / truth["available_bps"] - 1)
    assert abs(np.mean(errors)) < 0.04


def test_the_narrow_link_is_kept_apart_from_the_tight_one():
    probes = {"rates": [*(np.arange(10, 56, 4) * M), 1000 * M], "length": 400}
    evidence, _ = simulated([link("100M", "76M", "cbr", sizes=500), link("60M", "6M")], probes)
    found = verdict(evidence)
    assert found["tight_capacity"].value_bps == approx(100 * M, rel=0.05)
    assert covers(found["capacity"], 60 * M)


def test_a_tight_link_shows_its_rate_through_a_narrower_one():
    probes = {"rates": list(np.linspace(3.5, 70, 20) * M), "length": 120, "repeats": 6}
    for seed in range(3):
        found = verdict(simulated([link("100M", "76M"), link("60M", "10M")], probes, seed=seed)[0])
        assert found["tight_capacity"].value_bps == approx(100 * M, rel=0.01)


def test_chords_scatter_less_than_least_squares_beside_random_traffic_and_are_not_used_beside_even():
    probes = {"rates": ["40M"], "length": 200, "repeats": 400}
    evidence, _ = simulated([link("50M", "30M")], probes)
    assert usable_trends(evidence)["slope"].std() < 0.96 * evidence.trends["slope"].std()
    assert usable_trends(evidence)["slope"].mean() == approx(0.4, abs=0.01)
    even, _ = simulated([link("50M", "30M", "cbr")], probes | {"repeats": 10})
    assert usable_trends(even)["slope"].equals(even.trends["slope"])


def test_pairs_on_a_busy_link_with_smooth_traffic_give_its_rates():
    evidence, truth = simulated([link("10M", "8.5M", "cbr", sizes="mix", sources=3)], {"pattern": "two-spacings"})
    found = verdict(evidence)
    assert found["available"].value_bps == approx(truth["available_bps"], rel=0.08)
    assert found["tight_capacity"].value_bps == approx(10 * M, rel=0.01)


def test_slow_probes_give_only_a_lower_bound():
    """A token bucket that the trains never empty gives the same capture, so only their mean rate is sure."""
    probes = {"rates": ["10M", "20M", "30M"]}
    evidence, _ = simulated([link("100M", "30M")], probes)
    answer, times_s = verdict(evidence)["available"], evidence.arrays.send_s
    assert (answer.kind, answer.high_bps) == ("bounds", None)
    assert answer.low_bps == approx(evidence.arrays.bits.sum() / np.ptp(times_s), rel=0.2)
    assert answer.why[-1].fields["passed_bps"] == approx(30 * M, rel=0.01)
    shaped, _ = simulated([{"capacity": "12M", "kind": "shaper", "burst": "1MB"}], probes)
    assert covers(verdict(shaped)["available"], 12 * M)


@pytest.mark.parametrize("skipped", [0, 3000])
def test_a_flood_gives_only_an_upper_bound_even_if_the_capture_missed_its_start(skipped):
    flooded, truth = simulated(
        [{**link("50M", "30M"), "queue": 100}], {"pattern": "stream", "rates": "70M", "length": 9000}
    )
    answer = verdict(type(flooded).of(flooded.whole.probes.part(skipped, 9000)))["available"]
    assert answer.kind == "bounds"
    assert covers(answer, truth["available_bps"])


def test_a_shallow_queue_does_not_flatten_the_curve():
    evidence, truth = simulated([{**link("50M", "30M", sizes="mix"), "queue": 60}])
    assert evidence.trains["lost"].sum() > 500
    assert verdict(evidence)["available"].value_bps == approx(truth["available_bps"], rel=0.08)


def test_a_links_own_loss_is_not_taken_for_a_full_queue():
    clean, truth = simulated([link("50M", "30M", "cbr")])
    delays = np.where(np.random.default_rng(0).random(clean.probes.height) < 0.01, np.nan, clean.arrays.delay_s)
    answer = verdict(evidence_of(clean.arrays.send_s, delays))["available"]
    assert answer.value_bps == approx(truth["available_bps"], rel=0.02)


def test_an_idle_path_has_its_whole_capacity():
    assert verdict(simulated([link("100M")])[0])["available"].value_bps == approx(100 * M, rel=0.01)


def test_pairs_across_several_busy_links_claim_no_estimate():
    evidence, truth = simulated([link("100M", "60M")] * 4, {"pattern": "pairs", "repeats": 100}, capacity=100 * M)
    answer = verdict(evidence)["available"]
    assert answer.kind == "bounds"
    assert covers(answer, truth["available_bps"])


def test_envelopes_that_overflow_a_queue_claim_nothing():
    evidence, truth = simulated([{**link("10M", "5M"), "queue": 50}], {"pattern": "envelope"})
    assert all(covers(answer, truth[f"{metric}_bps"]) for metric, answer in verdict(evidence).items())


def test_a_step_in_the_load_is_marked_and_not_blended():
    change = {"shape": "steps", "to": "70M", "every": "8s"}
    evidence, _ = simulated([link("100M", "30M", change=change)], {"repeats": 6})
    headlines = verdict(evidence)
    assert headlines["available"].kind == "bounds"
    assert "changed" in headlines["available"].reason
    assert covers(headlines["available"], 30 * M) and covers(headlines["available"], 69 * M)
    windows = series(evidence, 4.0, headlines)
    assert windows[1].value_bps == approx(70 * M, rel=0.08)
    assert windows[3].value_bps == approx(30 * M, rel=0.15)
    assert [window.changed for window in windows[:5]].count(True) == 1
    assert windows[1].start_s % 4 == 0 and windows[1].end_s == windows[2].start_s


def test_a_steady_load_is_not_said_to_change():
    evidence, _ = simulated([link("100M", "50M", "pareto")], {"repeats": 8})
    assert verdict(evidence)["available"].kind == "estimate"
