"""`predict` on a path of several links."""

import json

import numpy as np
import pytest
from pytest import approx

import bwtrace
from benchmarks.papers import ns2
from bwtrace.jobs.prediction import _out_of_step
from bwtrace.jobs.simulation import run_scenario
from bwtrace.model import response
from bwtrace.model.sample_path import SamplePath
from bwtrace.model.scenario import Scenario
from bwtrace.model.traffic import captured_traffic
from tests.support import needs, pcap, run, udp

M = 1e6


def _capture(file, times_s, size=1500):
    frame = udp(b"", size)
    file.write_bytes(pcap([(round(time * 1e9), frame) for time in times_s], snap=64))
    return file


def _poisson(rate_bps, seconds, seed):
    return np.sort(np.random.default_rng(seed).uniform(0, seconds, round(rate_bps * seconds / 12_000)))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """With capacities of 6 and 10 Mb/s, the first link is the narrow one and the second the tight one."""
    folder = tmp_path_factory.mktemp("links")
    return [_capture(folder / "a.pcap", _poisson(2 * M, 70, 0)), _capture(folder / "b.pcap", _poisson(7 * M, 30, 1))]


@pytest.fixture
def curves_only(monkeypatch):
    monkeypatch.setattr("bwtrace.jobs.prediction._OWN_PATTERNS", {})
    monkeypatch.setattr("bwtrace.jobs.prediction.LENGTHS", (2, 10))
    monkeypatch.setattr("bwtrace.model.response._PROBES_PER_RATE", 20_000)


def _ratio(told, length, share):
    """The predicted ratio at that share of the available bandwidth."""
    ratios = next(curve["ratios"] for curve in told["curves"] if curve["length"] == length)
    return np.interp(share * told["available_bps"], told["rates_bps"], ratios)


def test_each_link_has_its_figures_and_the_tight_one_is_named(files, curves_only):
    told = bwtrace.predict(files, ["6M", 10 * M], error="20%")
    assert [link["file"] for link in told["links"]] == list(map(str, files))
    assert [link["available_bps"] for link in told["links"]] == approx([4 * M, 3 * M], rel=0.002)
    assert (told["tight_link"], told["capacity_bps"], told["tight_capacity_bps"]) == (2, 6 * M, 10 * M)
    assert (told["cross_traffic_bps"], told["available_bps"]) == approx((7 * M, 3 * M), rel=0.002)
    # At 6 Mb/s the first link widens the gaps by 8/6, and the second makes that (7·8/6 + 6)/10.
    assert (told["fluid_ratios"][-1], told["tight_link_ratios"][-1]) == approx((1.533, 1.3), rel=0.002)
    arguments = ["predict", *files, "--capacity", "6M", "--capacity", "10M", "--error", "20%"]
    assert json.loads(run(*arguments, "--json").stdout) == told
    printed = " ".join(run(*arguments).stdout.split())
    assert "Link 2 has the least to spare: 7.00 Mb/s of cross traffic leaves 3.00 Mb/s of a 10.0 Mb/s link." in printed
    assert "1 6.00 Mb/s 2.00 Mb/s 4.00 Mb/s narrow" in printed and "3.00 Mb/s tight" in printed


def test_a_list_of_one_link_is_that_link_and_its_last_capacity_counts(files, curves_only):
    alone = bwtrace.predict(files[1], "10M", error="20%")
    assert bwtrace.predict((files[1],), np.array([10 * M]), error="20%") == alone
    repeated = run("predict", files[1], "--capacity", "1M", "--capacity", "10M", "--error", "20%", "--json")
    assert json.loads(repeated.stdout) == alone
    assert "only the last --capacity counts" in repeated.stderr


def test_a_second_link_that_is_nearly_tight_takes_longer_trains(files, curves_only):
    alone, both = bwtrace.predict(files[1], "10M", error=0.2), bwtrace.predict(files, ["5.1M", "10M"], error=0.2)
    assert both["available_bps"] == alone["available_bps"]
    assert both["train_length"] > 1.5 * alone["train_length"]


def test_a_capture_named_for_two_links_is_not_replayed_in_step(files, tmp_path):
    first, other, again = _out_of_step(list(map(str, [files[1], files[0], files[1]])), tmp_path)
    assert [first, other] == files[::-1]
    (times, sizes), (turned, same_sizes) = (captured_traffic(str(file)) for file in (first, again))
    half = len(times) // 2
    assert np.diff(turned[:half]) == approx(np.diff(times[-half:]), abs=2e-9)
    assert same_sizes.tolist() == sizes.tolist()


def test_a_short_capture_does_not_cut_a_longer_one_short():
    # The long capture's traffic is all in its last half, at twice its mean rate.
    late = np.append(0, 10 + np.arange(1, 5001) * 0.002)
    path = [SamplePath(times, np.full(len(times), 1500), 10 * M) for times in (np.array([0.0, 1.0]), late)]
    assert response.real_curve(path, np.array([10 * M]), 1500, 10) == approx([1.3], rel=0.01)


@pytest.mark.parametrize(
    ("capacities", "status", "told"),
    [
        (["6M"], 2, "b.pcap has no capacity"),
        (["6M", "10M", "3M"], 2, "the capacity of 3.00 Mb/s has no capture"),
        (["6M", "fast"], 2, "'fast' is not a rate"),
        (["10M", "6M"], 1, "b.pcap: its 7.00 Mb/s fill a link of 6.00 Mb/s (link 2 of 2)"),
    ],
)
def test_capacities_that_do_not_fit_the_captures_are_refused(files, capacities, status, told):
    refused = run("predict", *files, *(f"--capacity={capacity}" for capacity in capacities))
    assert refused.exit_code == status and told in refused.stderr


def test_a_bad_file_among_several_is_named(files, tmp_path):
    for bad, cause in ((tmp_path / "gone.pcap", "no such file"), (_capture(tmp_path / "one.pcap", [0]), "too few")):
        with pytest.raises(bwtrace.InputError, match=cause) as raised:
            bwtrace.predict([files[0], bad, files[1]], ["10M"] * 3)
        assert raised.value.file == str(bad)
    for given, cause in (([], "not 0"), ([files[0], "-"], "must be a file"), ([files[0], 3], "not int")):
        with pytest.raises(bwtrace.UsageError, match=cause):
            bwtrace.predict(given, ["10M"] * len(given))


@pytest.mark.slow
def test_the_other_link_biases_spruce_as_the_curve_of_pairs_says(files, curves_only, monkeypatch):
    monkeypatch.setattr("bwtrace.jobs.prediction._OWN_PATTERNS", {"pairs-at-capacity": ("spruce",)})
    links = [(files[1], 15 * M), (files[0], 6 * M)]
    path = [SamplePath(*captured_traffic(str(file)), capacity) for file, capacity in links]
    (spruce,) = bwtrace.predict(*zip(*links, strict=True), error=0.5)["methods"]
    assert spruce["bias"] == approx(-sum(response.spruce_bias(path, 1500, 2)) / (4 * M), abs=0.05)
    assert spruce["bias"] < -0.05


@pytest.mark.slow
@pytest.mark.parametrize("length", [2, 10])
def test_the_curves_are_those_that_the_simulator_gives(files, curves_only, length):
    told, shares = bwtrace.predict(files, ["6M", "10M"], error=0.5), [0.5, 1.0, 2.0]
    links = [{"capacity": c, "cross": {"kind": "replay", "file": f}} for c, f in zip(["6M", "10M"], files, strict=True)]
    for share in shares:
        rate = share * told["available_bps"]
        probes = {"pattern": "pairs", "length": length, "rates": [rate], "repeats": 10_000 // length, "pause": "200ms"}
        arrived = run_scenario(Scenario.model_validate({"link": links, "probes": probes})).probes()["recv_ns"]
        gap_s = np.diff(arrived.to_numpy().reshape(-1, length)).mean() / 1e9
        assert gap_s * rate / 12_000 == approx(_ratio(told, length, share), rel=0.02)


@pytest.mark.slow
@needs("ns")
def test_the_curves_are_those_that_ns2_gives(tmp_path, curves_only):
    # Each link has four of ns-2's own on-off sources, whose packets the size tells apart from the probes.
    capacities, sizes, rates = [1 * M, 0.6 * M], [1000, 700], [0.2 * M, 0.4 * M, 0.7 * M]
    script = ["set r0 [$ns node]; set r1 [$ns node]; set r2 [$ns node]"]
    for k, (capacity, size, load) in enumerate(zip(capacities, sizes, [0.6 * M, 0.15 * M], strict=True)):
        ends = f"$r{k} $r{k + 1}"
        script.append(f"$ns duplex-link {ends} {capacity} 1ms DropTail; $ns queue-limit {ends} 999")
        script.append(f"$ns trace-queue {ends} $out")
        script += 4 * [
            f"set on [[$ns create-connection UDP $r{k} Null $r{k + 1} 1] attach-app Traffic/Exponential]; "
            f"$on set packetSize_ {size}; $on set rate_ {load / 2}; $on set burst_time_ 0.1; $on set idle_time_ 0.1; "
            '$ns at 0 "$on start"'
        ]
    gaps_s = 12_000 / np.tile(rates, 250)
    send_s = 2 * np.arange(1, len(gaps_s) + 1)[:, None] + gaps_s[:, None] * np.arange(10)
    script.append("set probe [$ns create-connection UDP $r0 Null $r2 2]; $probe set packetSize_ 1500")
    script += [f'$ns at {time:.9f} "$probe send 1500"' for time in send_s.ravel()]
    events = ns2.events(script, send_s.max() + 2)
    captures = [_capture(tmp_path / f"{s}.pcap", events.filter(event="+", size=s)["time_s"], s) for s in sizes]
    told = bwtrace.predict(captures, capacities, error=0.5)
    arrived_s = events.filter(event="r", node=1, size=1500)["time_s"].to_numpy().reshape(-1, len(rates), 10)
    measured = np.diff(arrived_s).mean(axis=(0, 2)) / gaps_s[: len(rates)]
    shares = np.divide(rates, told["available_bps"])
    assert measured == approx(_ratio(told, 10, shares), rel=0.02)
    assert measured[1] > 1.05 * np.interp(rates[1], told["rates_bps"], told["fluid_ratios"])
