import struct

import numpy as np
import pytest

from tests.read.frames import (
    analyzed,
    assert_ten_megabits,
    block,
    enhanced,
    interface,
    iperf3,
    ipv4,
    opaque,
    section,
    stamped,
    sweep,
)
from tests.support import EPOCH_NS, pcap, udp
from tests.transfers import Line, Transfer

SEND, RECV = sweep()
CLEAN = stamped(SEND, RECV)


def test_rotated_overlapping_and_shuffled_files():
    clean = analyzed(CLEAN).paths
    assert analyzed(CLEAN[400:], CLEAN[:150], CLEAN[140:400]).paths == clean
    assert analyzed(pcap(CLEAN[k] for k in np.random.default_rng(0).permutation(640))).paths == clean


@pytest.mark.parametrize("copies", [2, 3, 6, 40])
def test_each_packet_on_several_devices(copies):
    def repeated(records):
        return [(time + 4000 * k, packet) for time, packet in records for k in range(copies)]

    assert analyzed(repeated(CLEAN)).paths == analyzed(CLEAN).paths
    assert_ten_megabits(analyzed(repeated(opaque(RECV, 60)), sent=repeated(opaque(SEND, 64))))


@pytest.mark.parametrize("step_s", [-3600, -1, 0.2, 3600])
@pytest.mark.parametrize("at", [300, 360])
@pytest.mark.parametrize("clock", ["send", "recv"])
@pytest.mark.parametrize("two_captures", [False, True])
def test_a_clock_step(step_s, at, clock, two_captures):
    step = np.where(np.arange(640) >= at, round(step_s * 1e9), 0)
    send, recv = (SEND + step, RECV) if clock == "send" else (SEND, RECV + step)
    result = analyzed(opaque(recv, 60), sent=opaque(send, 64)) if two_captures else analyzed(stamped(send, recv))
    assert_ten_megabits(result)
    assert ["a clock was set" in warning for warning in result.warnings] == [True]


def test_a_queue_at_either_end_of_the_trace_is_no_step():
    assert not analyzed(CLEAN[290:630]).warnings


def test_a_hole_in_the_capture_is_not_loss():
    result = analyzed(CLEAN[:20] + CLEAN[50:])
    assert_ten_megabits(result, 610)
    assert "dropped by the capture" in result.warnings[0]


def test_drops_that_the_file_counts_are_not_loss():
    packets = b"".join(enhanced(*record) for k, record in enumerate(CLEAN) if k not in (9, 70))
    statistics = block(5, struct.pack("<3IHHQ", 0, 0, 0, 5, 8, 2))
    assert_ten_megabits(analyzed(section() + interface() + packets), lost=2)
    assert_ten_megabits(analyzed(section() + interface() + packets + statistics), 638)


def test_copies_whose_number_varies():
    uneven = [(time + 3000 * k, packet) for n, (time, packet) in enumerate(opaque(RECV, 60)) for k in range(2 + n % 5)]
    assert analyzed(uneven).paths == analyzed(opaque(RECV, 60)).paths


@pytest.mark.parametrize("counts", [[4], [1, 3, 2, 2]])
def test_merged_datagrams_are_not_loss(counts):
    merged, first = [], 0
    for count in counts * (640 // sum(counts)):
        stamp = iperf3(first, int(SEND[first]))[28:40]
        merged.append((int(RECV[first + count - 1]), udp(stamp, 28 + 1472 * count, first, 60)))
        first += count
    path = analyzed(merged[:3] + merged[4:]).paths[0]
    assert (path.packets, path.lost) == (640, counts[3 % len(counts)])
    assert path.available.value_bps == pytest.approx(10e6, rel=0.05)
    assert path.bottleneck.kind in ("fifo", "unknown")
    with_sender = analyzed(merged[:3] + merged[4:], sent=stamped(SEND, SEND, first=0, ttl=64))
    assert (with_sender.paths[0], "offload" in with_sender.warnings[0]) == (path, True)


def test_jumbo_datagrams_that_are_often_lost_stay_whole():
    kept = np.flatnonzero(np.random.default_rng(0).random(640) < 0.4)
    jumbos = [(int(RECV[k]), udp(iperf3(k, int(SEND[k]))[28:40], 9000, k, 60)) for k in kept]
    assert set(analyzed(jumbos).tables["probes"]["size"]) == {9000}


def test_first_fragments_stand_for_their_datagrams():
    def first_fragment(k):  # of 1,460 bytes, cut in two by an MTU of 756
        header = struct.pack("!4H", 4000, 5000, 1460, 0)
        return ipv4(17, (header + iperf3(k, int(SEND[k]))[28:40]).ljust(736, b"\0"), ip_id=k, flags=0x2000)

    result = analyzed([(int(RECV[k]), first_fragment(k)) for k in range(640)])
    assert_ten_megabits(result)
    assert "only first fragments" in result.paths[0].notes[0]


@pytest.mark.parametrize("offset_s", [37, -37, 0.25])
@pytest.mark.parametrize("end", ["sender", "receiver"])
def test_two_directions_on_different_clocks(offset_s, end):
    records = getattr(Transfer(Line(), segments=1500), end)
    shifted = [(time + round(offset_s * 1e9) * (packet[15] == 2), packet) for time, packet in records]
    clean, result = analyzed(records), analyzed(shifted)
    assert not clean.warnings
    assert ["clocks that are" in warning for warning in result.warnings] == [True]
    assert result.paths[0].timing == clean.paths[0].timing
    assert result.paths[0].capacity.value_bps == pytest.approx(10e6, rel=0.01)
    assert result.paths[0].observed.rtt_s == pytest.approx(0.02, rel=0.1)


def chatter():
    groups = [(224, 0, 0, 251), (255, 255, 255, 255), (169, 254, 3, 4)]
    for host in range(10, 40):
        for k in range(6):
            at, src = EPOCH_NS + 10**9 * k + host, (10, 0, 0, host)
            yield from ((at, udp(b"", 80, k, src=src, dst=group)) for group in groups)
            yield at, udp(b"", 80, k, src=src, ports=(4000 + k, 53))
        yield at, ipv4(1, b"\x08" + bytes(63), (10, 0, 1, host))


def test_chatter_is_not_a_path():
    result = analyzed([*CLEAN, *chatter()])
    assert (result.paths, result.warnings) == (analyzed(CLEAN).paths, [])
    assert len(analyzed([*CLEAN, *chatter()], dst="224.0.0.251", src="10.0.0.10").paths) == 1


def test_probes_to_a_group_are_a_path():
    assert_ten_megabits(analyzed(stamped(SEND, RECV, dst=(239, 1, 2, 3))))
