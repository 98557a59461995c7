import numpy as np
import pytest

import bwtrace
from tests.read.frames import analyzed, tcp
from tests.support import EPOCH_NS, SHARED, covers, needs_shared

MSS, FIRST, ONE_WAY = 1448, 2**32 - 500_000, 5_000_000  # the numbers wrap on the way


def transfer(count=2500, window=40, pace_ns=0):
    """A window of segments over 10 Mb/s, of which random cross traffic takes 3. Every second one is acknowledged."""
    rng = np.random.default_rng(1)
    cross = iter(np.cumsum(rng.exponential(1000 * 8e9 / 3e6, 40 * count)).astype(int))
    send, recv, free, other = [], [], 0, next(cross)
    for k in range(count):
        opened = recv[(k - window) | 1] + ONE_WAY if k >= window else 0
        send.append(max(opened, send[-1] + max(pace_ns, 12_000)) if k else 0)
        while other < send[-1]:
            free, other = max(free, other) + 800_000, next(cross)
        free = max(free, send[-1]) + 1_200_000
        recv.append(free + ONE_WAY)
    return np.array(send) + EPOCH_NS, np.array(recv) + EPOCH_NS


def seen(send, data_ns, ack_ns, ttl, joined=1, stamps=True):
    tsval = (send - EPOCH_NS) // 10**6 + 2**32 - 1000 if stamps else 0 * send
    starts = range(0, len(send), joined)
    data = [(data_ns[k + joined - 1], tcp(FIRST + k * MSS, 1, joined * MSS, int(tsval[k]), ttl=ttl)) for k in starts]
    acks = [(ack_ns[k], tcp(1, FIRST + (k + 1) * MSS, 0, back=True, ttl=124 - ttl)) for k in range(1, len(send), 2)]
    return data + acks


SEND, RECV = transfer()
AT_SENDER = seen(SEND, SEND, RECV + ONE_WAY, 64)
AT_RECEIVER = seen(SEND, RECV, RECV + 20_000, 60)
PLACES = {
    "sender": ("acks", AT_SENDER),
    "sender with TSO": ("acks", seen(SEND, SEND, RECV + ONE_WAY, 64, joined=2)),
    "receiver": ("tcp-timestamps", AT_RECEIVER),
    "receiver with GRO": ("tcp-timestamps", seen(SEND, RECV, RECV + 20_000, 60, joined=2)),
    "receiver without timestamps": ("none", seen(SEND, RECV, RECV + 20_000, 60, stamps=False)),
    "past the narrow link": ("tcp-timestamps", seen(SEND, RECV - 10**6, RECV + 10**6, 61)),
}


@pytest.mark.parametrize("place", PLACES)
def test_one_capture(place):
    timing, records = PLACES[place]
    path = analyzed(records).paths[0]
    assert (path.timing, path.packets, path.lost) == (timing, 2500, 0)
    assert path.capacity.value_bps == pytest.approx(10e6, rel=0.01)
    assert covers(path.available, 7e6)
    assert path.available.high_bps < (10.5e6 if timing == "none" else 8e6)


def test_an_application_limited_flow_gives_only_lower_limits():
    send, recv = transfer(600, pace_ns=12_000_000)
    path = analyzed(seen(send, recv, recv + 20_000, 60)).paths[0]
    for answer in (path.available, path.capacity):
        assert answer.high_bps is None
        assert 0.8e6 < answer.low_bps < 1.1e6


def test_a_slow_readers_even_acks_are_no_link():
    """The reader takes five segments every 120 ms, and the ACK for them waits until it has."""
    turn = np.arange(70)
    sent, waits = EPOCH_NS + turn * 120 * 10**6, np.where(turn, 45 + 30 * (turn % 7 == 0), 0) * 10**6
    sent = sent - waits
    data = [
        (at + k * 10**4, tcp(FIRST + (5 * n + k) * MSS, 1, MSS, ttl=64))
        for n, at in enumerate(sent.tolist())
        for k in range(5)
    ]
    acked = (sent + waits + 30 * 10**6).tolist()
    acks = [(at, tcp(1, FIRST + 5 * (n + 1) * MSS, 0, back=True, ttl=60)) for n, at in enumerate(acked)]
    assert analyzed(sorted(data + acks)).paths[0].capacity.high_bps is None


@pytest.mark.parametrize(("tso", "gro"), [(10, 1), (1, 2), (10, 2)])
def test_offloaded_segments_match(tso, gro):
    sent, received = seen(SEND, SEND, RECV + ONE_WAY, 64, tso), seen(SEND, RECV, RECV + 20_000, 60, gro)
    result = analyzed(received, sent=sent)
    probes = result.tables["probes"].filter(src="10.0.0.1")
    assert (probes.height, probes["lost"].sum(), set(probes["size"])) == (2500, 0, {1500})
    assert probes["recv_ns"].drop_nulls().to_list() == RECV[gro - 1 :: gro].tolist()


def test_data_that_was_never_sent_again_was_not_lost():
    assert analyzed(AT_RECEIVER[:100] + AT_RECEIVER[103:], sent=AT_SENDER).paths[0].lost == 0


@needs_shared
@pytest.mark.parametrize("end", ["sender", "receiver"])
def test_linux_tcp_from_one_end(end):
    path = bwtrace.analyze(SHARED / "traces" / "linux" / "tcp-offload" / f"{end}.pcap.zst").paths[0]
    assert path.capacity.value_bps == pytest.approx(20e6, rel=0.02)
    assert covers(path.available, 12e6)
    assert path.available.high_bps < 14e6


def test_a_short_exchange_within_one_host_has_no_send_times():
    """Both directions are one path here, so no segment has an acknowledgment of its own."""
    exchange = [(EPOCH_NS + 10_000 * k, tcp(1 + 1000 * k, 1, 1000)) for k in range(12)]
    looped = [(time, packet[:16] + packet[12:16] + packet[20:]) for time, packet in exchange]
    answers = [(time + 5000, packet[:20] + packet[22:24] + packet[20:22] + packet[24:]) for time, packet in looped]
    (path,) = analyzed(sorted(looped + answers)).paths
    assert (path.packets, path.available.kind) == (24, "unknown")


@needs_shared
@pytest.mark.parametrize("name", ["nanosecs_big_endian.pcap", "pcapng-example.pcapng"])
def test_public_captures_of_loopback_get_an_answer(name):
    result = bwtrace.analyze(SHARED / "formats" / "PcapPlusPlus" / name)
    assert "127.0.0.1" in [path.src for path in result.paths]
