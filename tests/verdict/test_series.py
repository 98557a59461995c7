"""The answers for windows of time."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

import bwtrace
from benchmarks import windows
from bwtrace.verdict.series.windows import series
from tests.estimators.fluid import M
from tests.support import SHARED, covers, link, needs_shared, simulated, verdict

UP_TO_50 = list(np.linspace(2.5, 50, 20) * M)


def by_window(evidence, window_s):
    return series(evidence, window_s, verdict(evidence))


def steps(*to, every="12s"):
    return {"shape": "steps", "to": list(to), "every": every}


@pytest.mark.parametrize("load", ["Steps, Poisson", "Steps, even"])
@pytest.mark.slow
def test_every_steady_window_has_an_estimate_within_five_percent(load):
    rows = pl.DataFrame([row for seed in range(2) for row in windows.outcomes((load, seed), levels=3)])
    steady = rows.filter("steady")
    assert steady.height > 40 and steady["error"].null_count() == 0
    assert steady["error"].mean() < 0.05
    assert rows["covers"].mean() > 0.85


def test_the_windows_of_a_steady_path_agree_though_each_has_few_trains():
    found = by_window(simulated([link("50M", "15M")], {"rates": UP_TO_50, "length": 100, "repeats": 6})[0], 1.0)
    assert len(found) > 20 and not any(window.changed for window in found)
    assert [window.value_bps for window in found[1:-1]] == approx([35 * M] * (len(found) - 2), rel=0.06)
    assert any(why.code == "from_windows_around" for window in found for why in window.why)


def test_a_level_near_the_top_rate_gets_an_estimate():
    probes = {"rates": UP_TO_50, "length": 150, "repeats": 5}
    found = by_window(simulated([link("50M", "30M", change=steps("5M", every="14s"))], probes)[0], 4.0)
    assert found[1].value_bps == approx(20 * M, rel=0.1)
    assert [window.value_bps for window in found[-4:-1]] == approx([45 * M] * 3, rel=0.04)
    assert sum(window.changed for window in found) == 1


def test_a_window_with_a_step_in_it_covers_the_mean_of_both_levels():
    probes = {"rates": UP_TO_50, "length": 150, "repeats": 5}
    evidence, _ = simulated([link("50M", "35M", "cbr", change=steps("15M", every="14.32s"))], probes)
    before, during, after = by_window(evidence, 10.0)[:3]  # the load changes 15 s after the first window begins
    assert (before.value_bps, after.value_bps) == approx((15 * M, 35 * M), rel=0.01)
    assert covers(during, 25 * M) and during.high_bps - during.low_bps < 6 * M


@pytest.mark.slow
def test_a_change_may_move_the_tight_link():
    links = [link("100M", "50M", "cbr", change=steps("85M", every="16s")), link("40M", "10M", "cbr")]
    found = by_window(simulated(links, {"length": 150, "repeats": 4})[0], 4.0)
    assert (found[1].value_bps, found[-2].value_bps) == approx((30 * M, 15 * M), rel=0.03)


def test_later_bends_of_a_rising_sweep_are_no_changes():
    links = [link("100M", "80M", "cbr"), link("50M", "22M", "cbr"), link("60M", "25M", "cbr")]
    probes = {"pattern": "stream", "length": 600, "rates": UP_TO_50[3:]}
    found = [window for window in by_window(simulated(links, probes)[0], 3.0) if window.value_bps]
    assert len(found) > 3
    assert [window.value_bps for window in found] == approx([20 * M] * len(found), rel=0.02)


def test_slow_trains_before_any_fast_one_keep_their_lower_limit():
    probes = {"pattern": "stream", "length": 600, "rates": UP_TO_50[1::2]}
    first = by_window(simulated([link("50M", "20M")], probes)[0], 2.0)[0]
    assert (first.kind, first.high_bps) == ("bounds", None)


@pytest.mark.parametrize("kind", ["shaper", "policer"])
def test_no_window_claims_more_than_the_bucket_that_the_whole_trace_shows(kind):
    line = {"capacity": "10M", "kind": kind, "burst": "150kB"}
    probes = {"pattern": "stream", "length": 300, "rates": ["40M", "12M", "13M", "14M", "30M", "50M"], "repeats": 2}
    found = by_window(simulated([line], probes)[0], 1.0)
    assert all(covers(window, 10 * M) or window.value_bps == approx(10 * M, rel=0.03) for window in found)
    assert any(window.value_bps for window in found)


@needs_shared
def test_no_window_settles_a_kind_that_the_whole_trace_leaves_in_doubt():
    capture = SHARED / "field" / "ns3" / "fq-codel-few-steps" / "receiver.pcap.zst"
    found = bwtrace.analyze(capture, window="2s").paths[0].series
    assert len(found) > 5 and all(covers(window, 12 * M) for window in found)
