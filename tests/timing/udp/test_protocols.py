"""What the headers of QUIC, RTP and tunnels show in one capture, and what opaque bytes must not seem to show."""

import struct
import subprocess

import numpy as np
import pytest
from pytest import approx

import bwtrace
from benchmarks.captures import streams
from tests.support import covers, needs, pcap, run, udp
from tests.test_long_traces import pieces_of

START_NS = 1_700_000_000 * 10**9
CLIENT, SERVER = (10, 0, 0, 2), (10, 0, 0, 1)


def _saved(tmp_path, records, snap=200):
    file = tmp_path / "capture.pcap"
    file.write_bytes(pcap(sorted((START_NS + round(time_s * 1e9), data) for time_s, data in records), snap=snap))
    return file


def _path(tmp_path, records, **options):
    return bwtrace.analyze(_saved(tmp_path, records, **options)).paths[0]


def _datagram(head, size=1200, **fields):
    return udp(head.ljust(size - 28, b"\x55"), ttl=60, **fields)


def _rtp(seq, ticks, ssrc=7, extension=b""):
    return struct.pack(">BBHII", 0x90 if extension else 0x80, 96, seq % 2**16, ticks % 2**32, ssrc) + extension


def _video(link_bps, pacer=None, frames=150, seq=65000, ticks=2**32 - 90_000):
    """Frames of five full packets and a short one, 30 a second, through one link. `pacer` gives each pause."""
    chance, free_s, records = np.random.default_rng(1), 0, []
    for frame in range(frames):
        sent_s = frame / 30 + chance.uniform(0, 0.003)
        for size in [1200] * 5 + [int(chance.integers(200, 900))]:
            free_s = max(free_s, sent_s) + 8 * size / link_bps
            records.append((free_s, _datagram(_rtp(seq + len(records), ticks + 3000 * frame), size)))
            sent_s += pacer(size) if pacer else 1e-5
    return records


@pytest.mark.parametrize("seed", range(3))
def test_random_payloads_pass_for_no_stamp_and_no_counter(tmp_path, seed):
    chance = np.random.default_rng(seed)
    starts = [b"", b"\x80\x60", b"\x04\0\0\0", b"\0\0\x10\x01", b"\x90\x60"]
    records = [
        (
            k / 100 + flow / 1e5,
            _datagram(starts[flow % 5] + chance.bytes(60), ports=(4000 + flow, (51820, 4500, 5004)[flow % 3])),
        )
        for flow in range(60)
        for k in range(int(chance.integers(8, 200)))
    ]
    flows = bwtrace.analyze(_saved(tmp_path, records)).paths[0].flows
    assert len(flows) == 60
    assert {(flow.traffic, flow.loss_known, flow.lost, flow.queue_s) for flow in flows} == {(None, False, 0, None)}


def test_loss_that_cannot_be_known_is_not_called_none(tmp_path):
    records = [(k / 100, _datagram(np.random.default_rng(k).bytes(40))) for k in range(300)]
    path = _path(tmp_path, records)
    assert (path.lost, path.loss_known) == (0, False)
    assert "cannot show whether any were lost" in " ".join(run("analyze", tmp_path / "capture.pcap").stdout.split())


def test_a_bursts_rate_is_no_lower_limit(tmp_path):
    chance = np.random.default_rng(0)
    records = [(k // 30 / 10 + k % 30 / 1e5, _datagram(chance.bytes(40))) for k in range(1800)]
    capacity = _path(tmp_path, records).capacity
    assert capacity.value_bps is None and capacity.low_bps == approx(2.88e6, rel=0.1)


@pytest.mark.parametrize(
    ("traffic", "header"),
    [
        ("RTP", lambda k: _rtp(65400 + k, 160 * k)),
        ("WireGuard", lambda k: struct.pack("<IIQ", 4, 0xA1B2C3D4, k) + np.random.default_rng(k).bytes(16)),
        ("ESP", lambda k: struct.pack(">II", 0xC0FFEE01, k + 1) + np.random.default_rng(k).bytes(24)),
    ],
)
def test_counters_show_loss_and_order_on_any_port_with_a_snap_length_of_68(tmp_path, traffic, header):
    lost, late = {40, 41, 135, 136, 137, 290}, {100, 200}
    records = [(0.02 * k + 0.03 * (k in late), _datagram(header(k), 1212)) for k in range(400) if k not in lost]
    path = _path(tmp_path, records, snap=68 - 14)
    assert (path.patterns, path.lost, path.loss_known, path.observed.reordered) == ([traffic], 6, True, 2)
    assert [(flow.traffic, flow.lost) for flow in path.flows] == [(traffic, 6)]


def test_each_source_of_a_flow_has_its_own_loss_and_jitter(tmp_path):
    even = [(0.02 * k, _datagram(_rtp(k, 160 * k, ssrc=1), 200)) for k in range(500) if k % 50 != 9]
    uneven = [(0.02 * k + 0.004 * (k % 2), _datagram(_rtp(9000 + k, 960 * k, ssrc=2), 200)) for k in range(500)]
    (flow,) = _path(tmp_path, even + uneven).flows
    second, first = flow.streams
    assert [(each.ssrc, each.packets, each.lost) for each in (first, second)] == [(1, 490, 10), (2, 500, 0)]
    assert (first.max_jitter_s, second.max_jitter_s) == approx((0, 0.004), abs=1e-5)


def test_a_frames_burst_shows_the_link(tmp_path):
    path = _path(tmp_path, _video(8e6))
    assert (path.timing, path.lost, path.cause.kind) == ("rtp-clock", 0, "application")
    assert path.capacity.value_bps == approx(8e6, rel=0.01)


@pytest.mark.parametrize("gap_s", [0.001, 0.005])
def test_a_timer_that_paces_the_frames_is_no_link(tmp_path, gap_s):
    path = _path(tmp_path, _video(1e8, lambda size: gap_s))
    assert covers(path.capacity, 1e8) and covers(path.flows[0].capacity, 1e8)
    assert path.cause.kind in ("application", "unknown")


@pytest.mark.parametrize("rate_bps", [1.8e6, 4e6])
def test_a_pacer_that_counts_bytes_is_no_link(tmp_path, rate_bps):
    path = _path(tmp_path, _video(1e8, lambda size: 8 * size / rate_bps))
    assert covers(path.capacity, 1e8) and covers(path.flows[0].capacity, 1e8)
    assert path.cause.kind in ("application", "unknown")


def test_a_packet_that_is_sent_again_with_its_old_send_time_shows_no_queue(tmp_path):
    def stamped(seq, sent_s, ssrc):
        stamp = (round((sent_s + 60) * 2**18) % 2**24).to_bytes(3)
        return _datagram(_rtp(seq, round(sent_s * 90_000), ssrc, b"\xbe\xde\0\x02\x10\x30\x32" + stamp + bytes(2)))

    records = [(k / 100 + 0.03, stamped(k, k / 100, 1)) for k in range(800)]
    records += [(k / 20 + 0.635, stamped(k, k / 20, 2)) for k in range(140)]
    path = _path(tmp_path, records)
    assert path.timing == "abs-send-time" and path.observed.queue_s < 1e-4


def _quic(version, spins, rtt_s=0.04, queue_s=0.03):
    """At the client, of a download whose queue stands after a second."""
    chance = np.random.default_rng(2)

    def packet(first, size, up):
        head = bytes([first | int(chance.integers(32))]) + (version.to_bytes(4) if first > 0x7F else b"") + b"same id!"
        ends = {"src": CLIENT, "dst": SERVER, "ports": (5000, 4000)} if up else {}
        return udp((head + chance.bytes(30)).ljust(size - 28, b"\1"), ttl=64 if up else 60, **ends)

    records = [
        (0, packet(0xC0, 1228, True)),
        (rtt_s, packet(0xC0, 1228, False)),
        (rtt_s + 1e-4, packet(0xC0, 99, True)),
    ]
    edges_s = 2 * rtt_s + np.cumsum([rtt_s] * 25 + [rtt_s + queue_s] * 100)
    for k, time_s in enumerate(np.arange(2 * rtt_s, edges_s[-1], 0.002)):
        bits = spins(int(np.searchsorted(edges_s, time_s)) % 2, chance)
        records.append((time_s, packet(0x40 | bits[0] << 5, 1228, False)))
        records += [(time_s + 1e-4, packet(0x40 | bits[1] << 5, 70, True))] * (k % 2)
    return records


@pytest.mark.parametrize("version", [1, 0x6B3343CF])
def test_the_spin_bit_shows_a_standing_queue(tmp_path, version):
    path = _path(tmp_path, _quic(version, lambda spin, _: (spin, 1 - spin)), snap=54)
    assert (path.src, path.patterns, path.cause.kind, path.loss_known) == ("10.0.0.1", ["QUIC"], "link", False)
    assert (path.observed.rtt_s, path.observed.median_queue_s) == approx((0.04, 0.03), abs=0.003)
    assert path.flows[0].queue_s == approx(0.03, abs=0.003)


@pytest.mark.parametrize("spins", [lambda *_: (0, 1), lambda _, chance: chance.integers(2, size=2).tolist()])
def test_a_bit_that_does_not_spin_leaves_only_the_handshakes_round_trip(tmp_path, spins):
    path = _path(tmp_path, _quic(1, spins))
    assert (path.cause.kind, path.observed.queue_s, path.capacity.value_bps) == ("unknown", None, None)
    assert path.observed.rtt_s == approx(0.04, abs=0.001)


def test_many_streams_get_their_kinds_and_frames_in_step_make_no_group(tmp_path):
    streams(tmp_path, 200_000, 1000)
    flows = bwtrace.flows(tmp_path / "receiver.pcap")
    assert dict(flows["traffic"].value_counts().rows()) == {"QUIC": 334, "RTP": 333, "WireGuard": 333}
    assert (flows["group"].count(), flows["capacity_bps"].count()) == (0, 0)


def _call(seq=lambda k: k, ticks=lambda k: 160 * k, pace=1):
    return [(0.02 * pace * k, _datagram(_rtp(seq(k), ticks(k)), 200)) for k in range(3000)]


@pytest.mark.parametrize(
    "change",
    [
        pytest.param({"pace": 1.004}, id="a slow source"),
        pytest.param({"seq": lambda k: k + 2000 * (k > 300)}, id="numbers set anew"),
        pytest.param({"ticks": lambda k: 160 * k - 3000 * (k > 500)}, id="a clock set back"),
        pytest.param({"ticks": lambda k: 160 * k + 3000 * (k > 500)}, id="a clock set forward"),
        pytest.param({"ticks": lambda k: 160 * (k if k % 100 > 30 else k - k % 100)}, id="a telephone's keys"),
    ],
)
def test_what_a_sender_does_to_its_header_is_no_queue_and_no_loss(tmp_path, change):
    path = _path(tmp_path, _call(**change))
    assert (path.lost, path.observed.queue_s, path.flows[0].queue_s, path.events) == (0, None, None, [])


@pytest.mark.parametrize(("leaves_holes", "cause"), [(True, "unknown"), (False, "link")])
def test_even_arrivals_are_a_full_link_only_if_their_losses_leave_no_holes(tmp_path, leaves_holes, cause):
    chance = np.random.default_rng(0)
    arrived = np.flatnonzero(chance.random(3000) > 0.01)
    turns = arrived if leaves_holes else np.arange(len(arrived))
    heads = (struct.pack("<IIQ", 4, 7, k) + chance.bytes(16) for k in arrived)
    assert _path(tmp_path, list(zip(0.002 * turns, map(_datagram, heads), strict=True))).cause.kind == cause


@needs("tshark")
def test_a_streams_counts_and_jitter_are_tsharks(tmp_path):
    chance = np.random.default_rng(3)
    heads = ((k, b"\x80\0" + _rtp(65000 + k, 160 * k)[2:]) for k in range(1000) if k % 37 != 5)
    file = _saved(tmp_path, [(0.02 * k + chance.uniform(0, 0.01), _datagram(head, 200)) for k, head in heads])
    command = ["tshark", "-r", file, "-q", "-o", "rtp.heuristic_rtp:TRUE", "-z", "rtp,streams"]
    theirs = subprocess.check_output(command, text=True).partition("g711U")[2].split()
    (stream,) = bwtrace.analyze(file).paths[0].flows[0].streams
    assert (stream.packets, stream.lost) == (int(theirs[0]), int(theirs[1]))
    assert (1e3 * stream.jitter_s, 1e3 * stream.max_jitter_s) == approx(tuple(map(float, theirs[7:9])), abs=0.005)


def test_a_flow_is_told_by_its_first_packets_in_whichever_pieces_they_lie(tmp_path):
    def tunnel(port, times_s, numbered):
        heads = (struct.pack("<IIQ", 4, port, k) if k < numbered else b"" for k in range(len(times_s)))
        records = enumerate(zip(times_s, heads, strict=True))
        return [(time_s, _datagram(head, ports=(port, 9000))) for k, (time_s, head) in records if k != 20]

    throughout = tunnel(1, np.arange(1500) / 100, 300)
    sparse, late = tunnel(2, np.arange(30) / 2 + 0.001, 30), tunnel(3, 14 + np.arange(60) / 100 + 0.002, 60)
    with pieces_of(100):
        flows = bwtrace.flows(_saved(tmp_path, throughout + sparse + late)).sort("src_port")
    assert flows.select("traffic", "lost").rows() == 3 * [("WireGuard", 1)]
