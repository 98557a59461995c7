from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from bwtrace.jobs.replay import behind_card, load_paths
from bwtrace.passes.paths import TimedPath
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.stages.interrupts import MODELS, Card
from bwtrace.stages.replay import retimed
from tests.support import SHARED, SWEEP, covers, evidence_of, link, needs_shared, simulated, verdict

DELAYS = [83e-6, 125e-6, 250e-6, 500e-6, 1000e-6]


@pytest.mark.parametrize(
    ("card", "expected"),
    [
        (Card(100e-6), [100, 100, 100, 280, 280, 600]),
        (Card(100e-6, "restart"), [370, 370, 370, 370, 370, 600]),
        (Card(100e-6, "restart", limit_s=200e-6), [200, 200, 200, 200, 370, 600]),
        (Card(100e-6, "frames", 2), [40, 40, 180, 180, 370, 600]),
        (Card(100e-6, "rate"), [0, 100, 100, 200, 300, 500]),
    ],
)
def test_each_model_by_hand(card, expected):
    assert (card.handed_over(np.array([0, 40, 90, 180, 270, 500]) * 1000) // 1000).tolist() == expected


def test_an_adaptive_card_climbs_under_load_and_comes_down_after():
    arrivals = np.cumsum(np.repeat([10_000, 5_000_000], [3000, 100]))
    handed = Card(256e-6, "adaptive").handed_over(arrivals)
    first_of_batch = np.unique(handed, return_index=True)[1]
    waits = ((handed - arrivals)[first_of_batch] // 1000).tolist()
    assert list(dict.fromkeys(waits)) == [1, 8, 64, 128, 256]
    assert waits[-1] == 1


@given(
    gaps=st.lists(st.integers(0, 2_000_000), min_size=1, max_size=80),
    delay_us=st.integers(0, 2000),
    model=st.sampled_from(MODELS),
    frames=st.none() | st.integers(1, 9),
    side=st.sampled_from(["receiver", "sender", "both"]),
)
def test_a_replay_keeps_order_and_count_and_moves_nothing_earlier(gaps, delay_us, model, frames, side):
    times = 10**18 + np.cumsum(gaps)
    probes = pl.DataFrame({"src": "a", "send_ns": times - np.arange(len(times)) * 7 - 10**6, "recv_ns": times})
    replayed = retimed(times, probes, Card(delay_us / 1e6, model, frames), side)
    assert len(replayed) == len(times)
    assert (np.diff(replayed) >= 0).all()
    assert (replayed >= times).all()
    assert (retimed(times, probes, Card(0.0, model, frames), side) == times).all()


def _behind(evidence, card):
    (path,) = behind_card([TimedPath("a", "b", "table", evidence.whole.probes, None)], card, "receiver")
    return PathEvidence.of(path.probes, capacity_bps=evidence.given_capacity_bps)


@cache
def _sweep():
    return simulated([link("100M", "50M", "cbr", sizes=500)], {"size": 500})[0]


@pytest.mark.parametrize("model", ["timer", "rate"])
@pytest.mark.parametrize("delay", DELAYS)
def test_the_delay_is_found(model, delay):
    assert _behind(_sweep(), Card(delay, model)).coalescence.delay_s == approx(delay, rel=0.15)


@pytest.mark.parametrize("model", MODELS)
def test_every_model_is_noticed_even_when_a_batch_takes_time_to_stamp(model):
    batched = _behind(_sweep(), Card(250e-6, model))
    place = batched.probes.select(pl.int_range(pl.len()).over("recv_ns")).to_series().to_numpy()
    assert evidence_of(batched.arrays.send_s, batched.arrays.delay_s + place * 2e-6, 500).coalescence.detected


def test_a_coarse_clock_a_bursty_sender_and_a_fast_link_are_not_coalescence():
    coarse = _sweep().probes.with_columns(pl.col("recv_ns") // 10**6 * 10**6, order_ns="send_ns")
    assert not PathEvidence.of(TimedPath.sent(coarse, "a", "b").probes).coalescence.detected
    assert not PathEvidence.of(load_paths(str(SWEEP), None, [])[0].probes).coalescence.detected
    assert not simulated([link("10G", "8G", "pareto")], {"repeats": 2})[0].coalescence.detected


def test_a_link_that_is_never_idle_is_not_a_card_with_a_beat():
    flood = simulated([link("100M", "50M")], {"pattern": "stream", "rates": "130M", "length": 500})[0]
    assert not flood.coalescence.detected


@cache
def _reference(name):
    folder = SHARED / "traces" / "ns2" / name
    return load_paths(str(folder / "receiver.pcap.zst"), folder / "sender.pcap.zst", [])


@needs_shared
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("name", "true"), [("sweep-1", 31.8e6), ("sweep-2", 26.4e6), ("sweep-4", 21.6e6), ("sweep-5", 41.9e6)]
)
@pytest.mark.slow
def test_sweeps_stay_within_two_percent(name, true, model):
    for delay in DELAYS:
        (path,) = behind_card(_reference(name), Card(delay, model), "receiver")
        assert verdict(PathEvidence.of(path.probes))["available"].value_bps == approx(true, rel=0.02), delay


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("pattern", ["pairs", "two-spacings", "back-to-back", "pairs-at-capacity", "chirps"])
@pytest.mark.slow
def test_short_patterns_are_never_wrong(pattern, model):
    given_capacity = 50e6 if pattern == "pairs-at-capacity" else None
    repeats = 60 if pattern == "pairs" else 500
    evidence, truth = simulated(
        [link("50M", "30M", sizes="mix")], {"pattern": pattern, "repeats": repeats}, given_capacity
    )
    for delay in DELAYS:
        for metric, answer in verdict(_behind(evidence, Card(delay, model))).items():
            assert any(covers(answer, truth[f"{metric}_bps"] * slack) for slack in (0.95, 1, 1.05)), (delay, metric)
