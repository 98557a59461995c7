import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bwtrace
from bwtrace.passes.one_end.stamps import recognise
from bwtrace.tables.spool.spool import Spool
from tests.read.frames import A, B, analyzed, assert_ten_megabits, iperf3, ipv4, packets_of, stamped, sweep
from tests.support import EPOCH_NS, ROOT, pcap, udp

SEND, RECV = sweep()
PAYLOADS = {
    "iperf3": lambda k, s, us: struct.pack("!III", s, us, k),
    "iperf3, 64 bits": lambda k, s, us: struct.pack("!IIQ", s, us, k),
    "iperf 2": lambda k, s, us: struct.pack("!III", k, s, us),
    "STAMP with PTP": lambda k, s, us: struct.pack("!IIIH", k, s, us * 1000, 0x4001),
    "OWAMP, authenticated": lambda k, s, us: struct.pack("!I12xIIH", k, s + 2_208_988_800, (us << 32) // 10**6, 1),
    "MGEN, two flows": lambda k, s, us: struct.pack("!HBB4I", 1472, 2, 0, k % 2, k // 2, s, us),
    "D-ITG at midnight": lambda k, s, us: struct.pack("!4I", 1, k, (s - EPOCH_NS // 10**9 - 3) % 86400, us),
    "nuttcp": lambda k, s, us: struct.pack("!8xII8x", s, us) + struct.pack("<Q", 1472 * (k + 1)),
}


def capture(payload, skip=()):
    stamps = (payload(k, int(s) // 10**9, int(s) % 10**9 // 1000) for k, s in enumerate(SEND))
    return [(RECV[k], udp(stamp, 1500, k, 60)) for k, stamp in enumerate(stamps) if k not in skip]


@pytest.mark.parametrize("name", PAYLOADS)
def test_layouts(name):
    assert_ten_megabits(analyzed(capture(PAYLOADS[name], skip=[7])), lost=1)


def test_stamp_as_scapy_builds_it():
    from scapy.contrib.stamp import STAMPSessionSenderTestUnauthenticated as Stamp

    records = capture(lambda k, s, us: bytes(Stamp(seq=k, ts=s + 2_208_988_800 + us / 1e6)))
    assert np.abs(analyzed(records).tables["probes"]["send_ns"].to_numpy() - SEND).max() < 1000


@pytest.mark.parametrize(("program", "timing"), [("ping", "round-trip"), ("nuttcp", "stamp")])
def test_real_programs(program, timing):
    result = bwtrace.analyze(ROOT / "tests" / "data" / "logs" / f"{program}.pcap.zst")
    probes = result.tables["probes"].filter(path=0)
    assert (result.paths[0].timing, result.paths[0].lost) == (timing, 0)
    assert probes.height >= 20
    assert (probes["recv_ns"] - probes["send_ns"]).is_between(0, 10**9).all()


@given(st.integers(0, 2**32), st.integers(4, 300))
def test_random_payload_is_no_stamp(seed, count):
    rng = np.random.default_rng(seed)
    packets = packets_of(pcap((k * 10**6, udp(rng.bytes(40), ports=(k % 3, 9))) for k in range(count)))
    assert not recognise(Spool.of(packets))


@pytest.mark.parametrize(
    "payload",
    [
        lambda k, s, us: struct.pack("!BBHII", 0x80, 96, k, k // 8 * 3000, 0xABCDEF),  # RTP
        lambda k, s, us: struct.pack("!4I", k % 4, k // 4, k // 4, 0),  # counters of trains
    ],
)
def test_a_counter_or_media_clock_is_no_send_time(payload):
    path = analyzed(capture(payload)).paths[0]
    assert (path.timing, path.available.kind) == ("none", "unknown")
    assert path.capacity.low_bps < 10e6
    assert "10.0 Mb/s" in path.capacity.reason


PINGS = {
    "Linux": lambda ns: struct.pack("<QQ", *divmod(ns // 1000, 10**6)),
    "Linux on 32 bits": lambda ns: struct.pack("<II", *divmod(ns // 1000, 10**6)),
    "macOS": lambda ns: struct.pack("!II", *divmod(ns // 1000, 10**6)),
    "FreeBSD": lambda ns: struct.pack("!II", *divmod(ns % 10**14, 10**9)),
    "BusyBox": lambda ns: struct.pack("<I", (ns % 10**14 // 1000 - 2_020_000) % 2**32),
    "BusyBox, big-endian": lambda ns: struct.pack("!I", ns // 1000 % 2**32),
}


def echoes(kind, times, layout="Linux"):
    hosts, ttl = ((A, B) if kind else (B, A)), 60
    stamps = (PINGS[layout](int(s)).ljust(1472, b"\0") for s in SEND)
    return [
        (t, ipv4(1, struct.pack("!BBHHH", kind, 0, 0, 7, k) + stamp, *hosts, ttl))
        for k, (t, stamp) in enumerate(zip(times, stamps, strict=True))
    ]


@pytest.mark.parametrize("layout", PINGS)
def test_ping_at_the_receiver(layout):
    assert_ten_megabits(analyzed(echoes(8, RECV, layout) + echoes(0, RECV + 9000, layout)))


def test_ping_at_the_sender_gives_only_lower_limits():
    (path,) = analyzed(echoes(8, SEND + 9000) + echoes(0, RECV + 5 * 10**6)).paths
    assert (path.src, path.timing, path.available.high_bps) == ("10.0.0.1", "round-trip", None)
    assert 9e6 < path.available.low_bps <= 10e6


@pytest.mark.parametrize(("gap_ns", "timing"), [(2_000_000, "schedule"), (2_100_000, "none")])
def test_irtt_is_timed_only_while_it_keeps_its_beat(gap_ns, timing):
    opening = udp(bytes.fromhex("14a75b01 0102 0280a0d9e61d 038092f401 04f015"), ttl=60)  # every 2 ms
    requests = (udp(bytes.fromhex("14a75b00") + struct.pack("<QI", 5, k), 1500, k, 60) for k in range(600))
    path = analyzed([(EPOCH_NS + k * gap_ns, packet) for k, packet in enumerate([opening, *requests])]).paths[0]
    assert (path.timing, path.available.kind) == (timing, "bounds" if timing == "schedule" else "unknown")


def test_stamps_captured_at_the_sender_tell_nothing():
    answer = (EPOCH_NS, udp(b"", src=B, dst=A, ttl=58))
    path = next(p for p in analyzed([answer, *stamped(SEND, SEND + 9000, ttl=64)]).paths if p.src == "10.0.0.1")
    assert (path.timing, path.available.kind) == ("sender", "unknown")
    assert "at the sender" in analyzed(stamped(SEND, SEND + 9000, ttl=64)).warnings[0]


def test_a_wrapping_number_is_no_loss():
    assert_ten_megabits(analyzed(stamped(SEND, RECV, first=2**32 - 100)))


def test_parallel_streams_are_one_path():
    assert_ten_megabits(analyzed([row for k in (0, 1) for row in stamped(SEND[k::2], RECV[k::2], ports=(k, 5201))]))


def test_two_programs_with_different_clocks():
    since_boot = stamped(SEND[::2] - EPOCH_NS + 10**12, RECV[::2], ports=(1, 5201))
    assert_ten_megabits(analyzed(since_boot + capture(lambda k, s, us: struct.pack("!III", k // 2, s, us))[1::2]))


def test_both_directions_at_once():
    paths = analyzed(stamped(SEND, RECV) + stamped(SEND, RECV, src=B, dst=A)).paths
    assert [round(path.available.value_bps / 1e6) for path in paths] == [10, 10]


def test_fragments_count_as_their_datagram():
    records = []
    for k in range(20):
        body = iperf3(k, EPOCH_NS + k * 10**7)[20:]
        for offset, flags in ((0, 0x2000), (800, 100))[: 1 if k == 9 else 2]:
            records.append((EPOCH_NS + k * 10**7 + offset, ipv4(17, body[offset : offset + 800], ip_id=k, flags=flags)))
    probes = analyzed(records).tables["probes"]
    assert (probes.height, probes["lost"].sum(), set(probes["size"])) == (20, 1, {1520})
