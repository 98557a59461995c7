"""What a TCP transfer tells, from either end and from both."""

import json
import re
import struct

import numpy as np
import pytest
from pytest import approx

import bwtrace
from bwtrace.estimators.own.tcp.port import port_of
from tests.read.frames import A, B, analyzed, ipv4
from tests.support import EPOCH_NS, SHARED, covers, evidence_of, needs_shared, pcap, run
from tests.transfers import Line, Transfer, even, poisson

views = pytest.mark.parametrize("view", ["sender", "receiver", "both"])


def _causes(path):
    return [period.by for period in path.held_back if period.end_s - period.start_s > 0.35]


@views
def test_a_transfer_alone_gets_the_capacity_and_all_of_it_was_spare(view):
    path = Transfer(Line()).path(view)
    assert (path.capacity.value_bps, path.available.value_bps) == approx((10e6, 10e6), rel=0.005)
    assert (path.bottleneck.kind, _causes(path), path.advice) == ("fifo", ["path"], [])
    assert (path.observed.rtt_s, path.observed.queue_s) == approx((0.02, 0.075), abs=0.003)


@views
def test_a_short_download_is_enough(view):
    path = Transfer(Line(), segments=150).path(view)
    assert path.bottleneck.kind in ("fifo", "unknown")
    assert path.capacity.value_bps == approx(10e6, rel=0.005)


@views
@pytest.mark.parametrize("load_bps", [0, 3e6])
def test_a_queue_at_a_shapers_port_is_not_taken_for_the_links(view, load_bps):
    line = Line(burst=1e6, before_bps=27e6, other=poisson(load_bps) if load_bps else [])
    path = Transfer(line, segments=4000, rtt=0.004).path(view)
    assert (path.capacity.value_bps, path.bottleneck.peak_bps) == approx((10e6, 27e6), rel=0.01)
    assert (path.bottleneck.kind, covers(path.available, 10e6 - load_bps)) == ("shaper", True)


def test_a_port_of_twice_the_rate_may_be_a_fair_queue_that_a_second_flow_came_to():
    path = Transfer(Line(burst=1e6, before_bps=20e6), segments=4000, rtt=0.004).path("both")
    assert (path.capacity.kind, path.bottleneck.kind) == ("bounds", "unknown")
    assert covers(path.capacity, 10e6) and covers(path.capacity, 20e6)


@views
def test_traffic_that_sets_in_later_is_no_empty_bucket(view):
    path = Transfer(Line(other=[time for time in poisson(6e6) if time > 1.5])).path(view)
    assert path.capacity.value_bps == approx(10e6, rel=0.005)
    assert path.bottleneck.kind != "shaper"


@pytest.mark.parametrize(
    ("later", "is_port"), [([5], True), ([5, 5, 10], True), ([3, 4, 5], False), ([1, 5, 5], False)]
)
def test_only_a_rate_that_leaves_no_trace_in_the_later_gaps_is_a_ports(later, is_port):
    packet_times = np.append(np.ones(300), np.random.default_rng(0).choice(later, 900))
    seen = evidence_of(np.arange(1200) * 1e-9, np.cumsum(packet_times) * 1e-4).passages
    assert (port_of(seen, np.arange(1200) > 0) is not None) == is_port


@views
def test_a_narrower_link_before_the_busy_one_is_not_ruled_out(view):
    path = Transfer(Line(bps=20e6, other=poisson(14e6), before_bps=10e6)).path(view)
    assert covers(path.capacity, 10e6)
    assert covers(path.tight_capacity, 20e6)
    assert covers(path.available, 6e6)


@views
def test_steady_traffic_beside_it_leaves_an_estimate_of_what_was_spare(view):
    path = Transfer(Line(other=poisson(4e6))).path(view)
    assert path.capacity.value_bps == approx(10e6, rel=0.005)
    assert path.available.value_bps == approx(6e6, rel=0.05)
    assert covers(path.available, 6e6)


@views
def test_traffic_that_gives_way_leaves_only_an_upper_limit(view):
    yielding = [time for time in poisson(9e6) if time < 0.8 or int(time * 1e6) % 3 == 0]
    path = Transfer(Line(other=yielding)).path(view)
    assert path.capacity.value_bps == approx(10e6, rel=0.005)
    assert (path.available.kind, path.available.low_bps) == ("bounds", None)
    assert "gave way" in path.available.reason


@views
@pytest.mark.parametrize("load", [2e6, 5e6, 8e6])
def test_even_traffic_is_not_taken_for_a_slower_link(view, load):
    path = Transfer(Line(other=even(load, 30)), segments=1500, most=30).path(view)
    assert covers(path.capacity, 10e6)
    assert covers(path.available, 10e6 - load)


@views
def test_a_shaper_gives_its_rate_and_its_burst(view):
    path = Transfer(Line(burst=200_000), rtt=0.004).path(view)
    assert (path.bottleneck.kind, path.bottleneck.burst_bytes) == ("shaper", approx(200_000, rel=0.1))
    assert path.capacity.value_bps == approx(10e6, rel=0.005)


@views
def test_a_policer_gives_its_rate_and_its_burst(view):
    path = Transfer(Line(bps=3e6, burst=200_000, queue_s=0), segments=4000, rtt=0.05).path(view)
    assert (path.bottleneck.kind, path.bottleneck.burst_bytes) == ("policer", approx(200_000, rel=0.1))
    assert path.capacity.value_bps == approx(3e6, rel=0.02)
    assert _causes(path)[-1] == "policer"


@pytest.mark.parametrize(("pace_s", "chunk"), [(0, 1), (0.002, 10), (0.003, 1), (0.01, 1), (0.01, 60)])
def test_losses_that_come_by_chance_are_no_policer(pace_s, chunk):
    drops = tuple(np.random.default_rng(0).choice(np.arange(500, 4000), 60))
    line = Line(bps=1e9, drops=drops, queue_s=0.01)
    path = Transfer(line, segments=4000, written=lambda k: max(k // chunk * chunk - 500, 0) * pace_s).path("sender")
    assert path.bottleneck.kind != "policer"
    assert covers(path.capacity, 1e9)


def test_a_queue_that_overflows_is_no_policer():
    path = Transfer(Line(queue_s=0.015)).path("sender")
    assert path.observed.retransmitted > 12
    assert (path.bottleneck.kind, path.capacity.value_bps) == ("fifo", approx(10e6, rel=0.01))


@views
def test_a_small_window_holds_it_back_until_it_opens(view):
    path = Transfer(Line(), window=lambda time: 12_000 if time < 2 else 1e6).path(view)
    assert _causes(path) == ["receiver", "path"]
    assert path.held_back[-1].start_s - EPOCH_NS / 1e9 == approx(2, abs=0.2)


@views
def test_an_application_that_writes_slowly_holds_it_back_and_leaves_only_limits(view):
    path = Transfer(Line(bps=1e9), segments=900, written=lambda k: k // 3 * 0.01).path(view)
    assert _causes(path) == ["application"]
    assert covers(path.available, 1e9)
    assert covers(path.capacity, 1e9)
    assert path.available.low_bps == approx(3.2e6, rel=0.1)


def test_a_sender_s_own_small_window_is_not_blamed_on_the_path():
    path = Transfer(Line(bps=1e9), segments=1000, most=8).path("sender")
    assert _causes(path) == ["sender"]
    assert covers(path.capacity, 1e9)


def _ping(number, sent_s, reply=False):
    stamp = struct.pack("<qq", *divmod((EPOCH_NS + round(sent_s * 1e9)) // 1000, 10**6))
    echo = struct.pack("!BBHHH", 0 if reply else 8, 0, 0, 7, number) + stamp + bytes(range(16, 56))
    return ipv4(1, echo, *((B, A) if reply else (A, B)), ttl=60 if reply else 64)


def _with_pings(records, rtt_s):
    sent = np.arange(0, 4.5, 0.05) + 1e-4 / 3
    there = [(EPOCH_NS + round(time * 1e9) + 20_000, _ping(k, time)) for k, time in enumerate(sent)]
    back = [(EPOCH_NS + round((time + rtt_s(time)) * 1e9), _ping(k, time, True)) for k, time in enumerate(sent)]
    return analyzed(sorted([*records, *there, *back])).paths[0]


def test_pings_show_the_queue_that_stood_before_the_capture_saw_the_transfer():
    records = [record for record in Transfer(Line()).sender if 1 < (record[0] - EPOCH_NS) / 1e9 < 3.5]
    assert analyzed(sorted(records)).paths[0].observed.rtt_s > 0.09
    path = _with_pings(records, lambda time: 0.096 if 0.3 < time < 3.6 else 0.02)
    assert (path.observed.rtt_s, path.observed.queue_s) == approx((0.02, 0.076), abs=0.002)
    assert path.observed.throughput_bps == approx(10e6, rel=0.01)


def test_pings_that_pass_the_transfer_s_queue_show_a_fair_one():
    path = _with_pings(Transfer(Line()).sender, lambda _: 0.02)
    assert (path.bottleneck.kind, path.bottleneck.share_bps) == ("fair", approx(10e6, rel=0.01))


def test_a_sender_s_capture_behind_its_own_shaper_spoils_nothing():
    transfer = Transfer(Line())
    as_left = [
        (time - 10**7, packet[:8] + b"\x40" + packet[9:]) for time, packet in transfer.receiver if packet[8] == 60
    ]
    path = analyzed(sorted(transfer.receiver), sent=sorted(as_left)).paths[0]
    assert (path.capacity.value_bps, path.available.value_bps) == approx((10e6, 10e6), rel=0.005)


@pytest.mark.parametrize("end", ["sender", "receiver"])
def test_saved_probes_give_the_same_answer(end, tmp_path):
    (tmp_path / "tcp.pcap").write_bytes(pcap(sorted(getattr(Transfer(Line(queue_s=0.04, other=poisson(3e6))), end))))
    first = json.loads(run("analyze", tmp_path / "tcp.pcap", "--json", "--out", tmp_path / "saved").stdout)["paths"][0]
    again = json.loads(run("analyze", tmp_path / "saved", "--json").stdout)["paths"][0]
    for key in ("timing", "available", "capacity", "bottleneck", "observed", "held_back", "cause", "events"):
        assert again[key] == first[key]
    assert "Held back by the link" in (tmp_path / "saved" / "report.html").read_text()


def test_the_terminal_gives_one_throughput_and_what_held_it_back(tmp_path):
    (tmp_path / "tcp.pcap").write_bytes(pcap(sorted(Transfer(Line(drops=(900,))).sender)))
    shown = " ".join(run("analyze", tmp_path / "tcp.pcap").stdout.split())
    assert shown.startswith("10.0.0.1 → 10.0.0.2 Held back by the link. It kept the bottleneck busy for ")
    assert re.search(r"Observed: 9\.\d+ Mb/s for 3\.\d+ s, 1 retransmitted, 0 reordered", shown)
    assert re.search(
        r"idle 20 ms; loaded, median 9\d.* ms and 95th percentile 9\d.* ms; 6\d\d a minute \(RPM, from the", shown
    )


@needs_shared
def test_a_sender_that_paces_is_timed_by_its_acks():
    path = bwtrace.analyze(SHARED / "field/outside/ndt-download-v4/server.pcap.zst").paths[0]
    assert (path.timing, path.observed.throughput_bps) == ("acks", approx(17.5e6, rel=0.02))
