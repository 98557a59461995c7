"""Each kind of bottleneck is named and measured, and none is named where it is not."""

import numpy as np
import pytest
from pytest import approx

from tests.support import bottleneck_of, covers, evidence_of, simulated, verdict

M = 1e6


def _line(kind, capacity=20 * M, load=0.0, sources=1, **keys):
    return {"kind": kind, "capacity": capacity, "cross": {"rate": load * capacity, "sources": sources}, **keys}


def _steps(top=40 * M, length=1500):
    return {"pattern": "stream", "rates": list(np.linspace(top / 8, top, 8)), "length": length}


def _trains(top=40 * M, length=200):
    return {"rates": list(np.linspace(top / 15, top, 15)), "repeats": 3, "length": length}


def _answer(links, probes, **keys):
    evidence, truth = simulated(links, probes, **keys)
    found = verdict(evidence)
    for metric, answer in found.items():
        assert (answer.low_bps or 0) / 1.03 <= truth[f"{metric}_bps"] <= 1.03 * (answer.high_bps or np.inf), metric
    return bottleneck_of(evidence), found, truth


@pytest.mark.parametrize("load", [0, 0.4])
@pytest.mark.parametrize(("burst", "probes"), [(15_000, _trains()), (15_000, _steps()), (400_000, _steps())])
def test_a_shaper_gives_its_token_rate_and_its_burst(burst, probes, load):
    bottleneck, found, truth = _answer([_line("shaper", load=load, burst=burst, queue=400)], probes)
    assert bottleneck.kind == "shaper"
    assert bottleneck.burst_bytes == approx(burst, rel=0.35)
    assert found["capacity"].value_bps == approx(20 * M, rel=0.02)
    assert found["available"].value_bps == approx(truth["available_bps"], rel=0.08)


def test_a_shaper_s_port_is_its_peak_and_not_its_capacity():
    probes = {"rates": [5 * M, 30 * M, 40 * M, 900 * M], "length": 400, "repeats": 4}
    bottleneck, found, _ = _answer([_line("shaper", burst=100_000, peak="100M")], probes)
    assert (bottleneck.kind, bottleneck.peak_bps) == ("shaper", approx(100 * M, rel=0.02))
    assert found["capacity"].value_bps == approx(20 * M, rel=0.02)


def test_a_shaper_is_found_behind_busy_faster_links():
    links = [_line("fifo", 100 * M, 0.4), _line("shaper", load=0.3, burst=60_000), _line("fifo", 200 * M, 0.4)]
    bottleneck, found, truth = _answer(links, _trains())
    assert bottleneck.kind == "shaper"
    assert found["available"].value_bps == approx(truth["available_bps"], rel=0.08)


def test_a_bucket_that_the_trains_never_empty_is_said_to_be_possible():
    evidence, _ = simulated([_line("shaper", burst=1_000_000)], _trains(length=100))
    bottleneck = bottleneck_of(evidence)
    assert bottleneck.kind == "unknown"
    assert "longest train was 150 kB" in bottleneck.reason
    assert "up to 150 kB long" in verdict(evidence)["available"].reason


@pytest.mark.parametrize("burst", [12_000, 300_000])
def test_an_idle_policer_gives_its_rate_and_its_burst(burst):
    bottleneck, found, _ = _answer([_line("policer", burst=burst)], _steps())
    assert (bottleneck.kind, bottleneck.burst_bytes) == ("policer", approx(burst, rel=0.15))
    assert [found[metric].value_bps for metric in ("available", "capacity")] == approx([20 * M] * 2, rel=0.01)


def test_a_shared_policer_gives_what_is_spare_but_only_a_limit_on_its_rate():
    bottleneck, found, truth = _answer([_line("policer", load=0.4, burst=200_000)], _steps())
    assert bottleneck.kind == "policer"
    assert found["available"].value_bps == approx(truth["available_bps"], rel=0.1)
    assert (found["capacity"].kind, found["capacity"].high_bps) == ("bounds", None)


@pytest.mark.parametrize("share", [0.02, 0.2])
@pytest.mark.parametrize("lossy_trains", [slice(None), slice(2, None, 3)])
def test_loss_that_does_not_follow_the_rate_is_no_policer(share, lossy_trains):
    rng = np.random.default_rng(0)
    send = np.array([3 * k + np.arange(1000) * 12_000 / rate for k, rate in enumerate(np.arange(5, 50, 5) * M)])
    delay = rng.uniform(0, 1e-5, send.shape)
    delay[lossy_trains][rng.random(send.shape)[lossy_trains] < share] = np.nan
    assert bottleneck_of(evidence_of(send.ravel(), delay.ravel())).kind == "unknown"


def test_a_share_taken_from_other_flows_is_only_an_upper_limit():
    bottleneck, found, _ = _answer([_line("fair", 40 * M, 0.6)], _trains(120 * M))
    assert (bottleneck.kind, bottleneck.share_bps) == ("fair", approx(20 * M, rel=0.03))
    assert (found["available"].kind, found["available"].low_bps) == ("bounds", None)
    assert found["capacity"].value_bps == approx(40 * M, rel=0.01)


def test_a_share_of_over_half_the_link_is_what_was_spare():
    bottleneck, found, truth = _answer([_line("fair", 40 * M, 0.3, sources=8)], _trains(60 * M))
    assert bottleneck.kind == "fair"
    assert found["available"].value_bps == approx(truth["available_bps"], rel=0.06)


@pytest.mark.parametrize("kind", ["slotted", "aggregating"])
def test_a_radio_is_named_and_its_gaps_give_no_capacity(kind):
    bottleneck, found, truth = _answer([_line(kind, 40 * M, 0.35)], _steps(60 * M))
    assert bottleneck.kind == "radio"
    assert found["available"].value_bps == approx(truth["available_bps"], rel=0.1)
    assert found["capacity"].kind == "bounds"


def test_a_queue_that_drops_early_is_measured_by_its_rate_out():
    bottleneck, found, truth = _answer([_line("codel", 8 * M, 0.5)], _steps(14 * M, 3000))
    assert bottleneck.kind == "fifo"
    assert found["available"].value_bps == approx(truth["available_bps"], rel=0.06)
    assert found["capacity"].value_bps == approx(8 * M, rel=0.01)


@pytest.mark.parametrize(
    ("link", "receiver"),
    [
        (_line("fifo"), {}),
        (_line("fifo", load=0.5, queue=5), {}),
        (_line("fifo", load=0.4), {"coalescence": {"delay": "2ms"}}),
        (_line("fifo", load=0.4, tick="1ms"), {}),
        (_line("parallel", load=0.4, lanes=4), {}),
        ({"capacity": "20M", "cross": {"kind": "pareto", "rate": "8M", "sources": 2}}, {}),
    ],
)
@pytest.mark.parametrize("probes", [_trains(), _steps()])
def test_plain_queues_are_not_taken_for_another_kind(link, receiver, probes):
    assert bottleneck_of(simulated([link], probes, receiver=receiver)[0]).kind in ("fifo", "unknown")


def test_one_late_queue_may_be_a_shaper_or_a_change_of_load_and_the_answer_spans_both():
    cross = {"kind": "poisson", "rate": "2M", "change": {"shape": "steps", "to": "15M", "every": "1s"}}
    evidence, _ = simulated(
        [{"capacity": "20M", "cross": cross}], {"pattern": "stream", "rates": "10M", "length": 1700}
    )
    assert bottleneck_of(evidence).kind == "unknown"
    assert covers(verdict(evidence)["available"], 5 * M)
    assert covers(verdict(evidence)["capacity"], 20 * M)


def test_a_sender_that_paces_each_run_gives_only_lower_limits():
    """The program refills its socket with 46 packets whenever 46 are left in it."""
    send, delay = [], []
    for run, rate in enumerate([18 * M, 36 * M, 54 * M]):
        number = np.arange(46 * 30)
        written = (
            3 * run + np.maximum(number // 46 - 1, 0) * 46 * 12_000 / rate + number % 46 * 5e-6 + (number >= 46) * 23e-5
        )
        send, delay = [*send, written], [*delay, 3 * run + number * 12_000 / rate - written]
    evidence = evidence_of(np.concatenate(send), np.concatenate(delay))
    assert "the sender paced it" in bottleneck_of(evidence).reason
    assert [(answer.low_bps, answer.high_bps) for answer in verdict(evidence).values()] == [
        (approx(54 * M, rel=0.03), None)
    ] * 3
