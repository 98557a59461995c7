"""The answers on recordings from ns-3 and from the Linux kernel, whose links owe nothing to bwtrace's own model.

The scripts in tests/data/labs make each recording and its truth.
"""

import json
from functools import cache

import pytest
from pytest import approx

import bwtrace
from tests.support import ROOT, covers

LABS = ROOT / "tests" / "data" / "labs"
RATES = ("available", "capacity", "tight_capacity")

# What each recording shows: the rates that must be estimated, each within this share of the truth.
SHOWN = {
    "linux-htb-probe": {"available": 0.01, "capacity": 0.01},
    "linux-htb-sweep": {"available": 0.01, "capacity": 0.01},
    "linux-policer-probe": {"available": 0.01, "capacity": 0.01},
    "linux-policer-sweep": {"available": 0.01, "capacity": 0.01},
    "ns3-codel-steps": {"available": 0.08, "tight_capacity": 0.05},
    "ns3-red-tcp": {"available": 0.08, "capacity": 0.01},
    "ns3-fq-codel-steps": {"available": 0.08, "capacity": 0.01},
    "ns3-fq-codel-tcp": {"available": 0.03, "capacity": 0.01},
    "ns3-fq-codel-crowded": {},
    "ns3-wifi-g-steps": {"available": 0.08},
    "ns3-wifi-n-steps": {"available": 0.08},
    "ns3-wifi-n-trains": {"available": 0.08},
    "ns3-wifi-n-tcp": {},
    "ns3-lte-steps": {"available": 0.08},
    "ns3-lte-trains": {"available": 0.08},
    "ns3-lte-tcp": {},
}
# On these the kind of bottleneck may stay unknown.
UNNAMED = {"ns3-fq-codel-steps", "ns3-fq-codel-crowded", "ns3-wifi-n-tcp", "ns3-lte-tcp"}

RUNS = [(name, "receiver") for name in SHOWN]
RUNS += [(name, "sender") for name in SHOWN if name.endswith("-tcp")] + [("ns3-wifi-n-tcp", "both")]

# Known faults. A run that no longer has its fault fails until it is taken off the list.
AGGREGATES = [("ns3-wifi-n-trains", "receiver"), ("ns3-wifi-n-tcp", "receiver"), ("ns3-wifi-n-tcp", "both")]
RADIOS_AS_FIFO = AGGREGATES + [(name, "receiver") for name in ("ns3-wifi-n-steps", "ns3-lte-steps", "ns3-lte-trains")]


def _runs(faulty, reason):
    fault = pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True)
    return [pytest.param(*run, marks=[fault] if run in faulty else []) for run in RUNS]


def _truth(name):
    truth = json.loads((LABS / name / "truth.json").read_text())
    return {"tight_capacity_bps": truth["capacity_bps"], **truth}  # each path has one slow link


@cache
def _path(name, end="receiver"):
    received, sent = LABS / name / "receiver.pcap.zst", LABS / name / "sender.pcap.zst"
    path = bwtrace.analyze(sent if end == "sender" else received, sent=sent if end == "both" else None).paths[0]
    assert path.src == _truth(name)["src"]
    return path


def test_every_recording_is_tested():
    assert {file.parent.name for file in LABS.glob("*/truth.json")} == set(SHOWN)


@pytest.mark.parametrize(("name", "end"), _runs(AGGREGATES, "the rate inside an aggregate is taken for the capacity"))
@pytest.mark.slow
def test_intervals_and_limits_hold_the_truth(name, end):
    for rate in RATES:
        assert covers(getattr(_path(name, end), rate), _truth(name)[f"{rate}_bps"]), rate


@pytest.mark.parametrize(("name", "end"), AGGREGATES)
def test_where_they_do_not_they_end_within_a_tenth_of_it(name, end):
    for rate in RATES:
        answer, true = getattr(_path(name, end), rate), _truth(name)[f"{rate}_bps"]
        assert (answer.low_bps or 0) <= 1.1 * true and (answer.high_bps or true) >= 0.9 * true, rate


@pytest.mark.parametrize(("name", "end"), [run for run in RUNS if SHOWN[run[0]]])
def test_what_a_recording_shows_is_estimated(name, end):
    for rate, error in SHOWN[name].items():
        answer = getattr(_path(name, end), rate)
        assert answer.kind == "estimate", rate
        assert answer.value_bps == approx(_truth(name)[f"{rate}_bps"], rel=error), rate


@pytest.mark.parametrize(("name", "end"), [run for run in RUNS if not SHOWN[run[0]]])
def test_the_others_give_limits_within_a_factor_of_three(name, end):
    path, truth = _path(name, end), _truth(name)
    assert path.available.high_bps < 3 * truth["available_bps"]
    assert path.capacity.low_bps > truth["capacity_bps"] / 3


@pytest.mark.parametrize(("name", "end"), _runs(RADIOS_AS_FIFO, "the radio is taken for a plain queue"))
def test_the_kind_of_bottleneck(name, end):
    true = _truth(name)["link"]
    assert _path(name, end).bottleneck.kind in ({true, "unknown"} if name in UNNAMED else {true})


@pytest.mark.parametrize("name", [name for name in SHOWN if name.startswith("linux-")])
def test_a_bucket_is_measured(name):
    assert _path(name).bottleneck.burst_bytes == approx(_truth(name)["burst_bytes"], rel=0.02, abs=3000)


def test_a_share_won_from_another_flow_is_only_an_upper_limit():
    available, truth = _path("ns3-fq-codel-crowded").available, _truth("ns3-fq-codel-crowded")
    assert available.kind == "bounds"
    assert available.high_bps == approx(truth["capacity_bps"] / 2, rel=0.05)
