"""`tcpdump -i any` on a router, which sees each packet come in and, unless it drops it, leave."""

import io
from functools import cache

import numpy as np
import pytest

import bwtrace
from tests.read.frames import analyzed, assert_ten_megabits, opaque, stamped, sweep, tcp
from tests.support import EPOCH_NS, pcap
from tests.test_long_traces import pieces_of
from tests.transfers import Line, Transfer

SEND, RECV = sweep()
INSIDE, OUTSIDE = bytes([10, 0, 0, 1]), bytes([198, 51, 100, 7])
COOKED = {113: bytes(14) + b"\x08\0", 276: b"\x08\0" + bytes(18)}


def with_ttl(packet, ttl):
    return packet[:8] + bytes([ttl]) + packet[9:]


def translated(packet):
    """As the far side of a NAT has it, with another address and port for the host inside."""
    host, port = (12, 20) if packet[12:16] == INSIDE else (16, 22)
    return packet[:host] + OUTSIDE + packet[host + 4 : port] + b"\xee\xee" + packet[port + 2 :]


def on_router(records, passes=lambda _: True, nat=False, link=276):
    seen = []
    for k, (time, packet) in enumerate(records):
        came, left = with_ttl(packet, 60), with_ttl(packet, 59)
        if nat:
            came, left = (came, translated(left)) if packet[12:16] == INSIDE else (translated(came), left)
        seen += [(time, came), *[(time + 3000, left)] * passes(k)]
    return pcap(
        [(time, COOKED[link] + packet) for time, packet in sorted(seen, key=lambda row: row[0])], link, snap=112
    )


@pytest.mark.parametrize("link", COOKED)
def test_probes_through_a_nat_are_one_path(link):
    assert analyzed(on_router(stamped(SEND, RECV), nat=True, link=link)).paths == analyzed(stamped(SEND, RECV)).paths


@pytest.mark.slow
def test_either_name_selects_the_path_also_in_pieces():
    with pieces_of(500):
        result = analyzed(on_router(stamped(SEND, RECV), nat=True), src="198.51.100.7", port=0xEEEE)
    assert [(path.src, path.packets, path.lost) for path in result.paths] == [("10.0.0.1", 640, 0)]


def test_the_few_probes_that_a_router_drops_are_lost():
    result = analyzed(on_router(stamped(SEND, RECV), lambda k: k not in (9, 70)))
    assert_ten_megabits(result, lost=2)
    assert "captured on a router" in result.warnings[0]


@pytest.mark.parametrize(("nat", "rate_bps"), [(False, 20e6), (True, 20e6), (False, 100e6)])
def test_a_routers_policer_on_udp(nat, rate_bps):
    line, times_s = Line(burst=30_000, queue_s=0), np.arange(2000) * 12_000 / rate_bps
    passed = [line.cross(time, 1500, k) is not None for k, time in enumerate(times_s)]
    (path,) = analyzed(on_router(opaque(EPOCH_NS + (times_s * 1e9).astype(int), 60), passed.__getitem__, nat)).paths
    assert (path.bottleneck.kind, path.capacity.value_bps) == ("policer", pytest.approx(10e6, rel=0.03))
    assert path.lost == pytest.approx(passed.count(False), abs=10)  # those after the last arrival are not known


@cache
def policed():
    """A transfer as a router just before the receiver sees it, and whether each packet arrived."""
    transfer = Transfer(Line(burst=60_000, queue_s=0), segments=1200)
    arrived = {with_ttl(packet, 0) for _, packet in transfer.receiver}
    data = [(time + 10**7, packet) for time, packet in transfer.sender if packet[12:16] == INSIDE]
    acks = [(time + 50_000, packet) for time, packet in transfer.receiver if packet[12:16] != INSIDE]
    records = sorted(data + acks)
    return records, [with_ttl(packet, 0) in arrived for _, packet in records]


@pytest.mark.parametrize(
    ("nat", "in_router"),
    [(True, True), *(pytest.param(*case, marks=pytest.mark.slow) for case in [(False, True), (True, False)])],
)
def test_a_policer_on_tcp_in_the_router_or_beyond(nat, in_router):
    records, arrived = policed()
    path, back = analyzed(on_router(records, lambda k: arrived[k] or not in_router, nat)).paths
    assert (path.src, back.dst, path.lost) == ("10.0.0.1", "10.0.0.1", pytest.approx(arrived.count(False), abs=2))
    assert (path.bottleneck.kind, path.capacity.value_bps) == ("policer", pytest.approx(10e6, rel=0.03))
    assert path.observed.rtt_s == pytest.approx(0.02, rel=0.05)


def test_two_senders_in_step_are_no_nat():
    flows = bwtrace.flows(io.BytesIO(pcap(opaque(RECV, 60) + opaque(RECV + 9000, 59, src=(10, 0, 0, 3)), snap=60)))
    assert sorted(flows["src"]) == ["10.0.0.1", "10.0.0.3"]


def without_marks(start_ns, acknowledges):
    """A hundred segments with neither ids nor timestamps, and an ACK for each."""
    data = [(EPOCH_NS + start_ns + k * 10**6, tcp(1000 * k, 1, 1000)) for k in range(100)]
    return data + [(time + 9000, tcp(1, acknowledges(k), 0, back=True)) for k, (time, _) in enumerate(data)]


def test_a_window_that_is_sent_again_is_no_second_capture():
    first = without_marks(0, lambda k: 1000 * (k + 1))
    resent, copied = (
        analyzed(first + without_marks(3 * 10**9, ack)) for ack in (lambda _: 10**5, lambda k: 1000 * (k + 1))
    )
    assert (resent.paths[0].observed.retransmitted, resent.warnings) == (100, [])
    assert "two places" in copied.warnings[-1]
