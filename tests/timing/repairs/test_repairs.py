import struct

import numpy as np
import pytest

from tests.read.frames import analyzed, assert_ten_megabits, block, enhanced, interface, opaque, section, stamped, sweep
from tests.support import pcap

SEND, RECV = sweep()
CLEAN = stamped(SEND, RECV)


def test_rotated_overlapping_and_shuffled_files():
    clean = analyzed(CLEAN).paths
    assert analyzed(CLEAN[400:], CLEAN[:150], CLEAN[140:400]).paths == clean
    assert analyzed(pcap(CLEAN[k] for k in np.random.default_rng(0).permutation(640))).paths == clean


@pytest.mark.parametrize("copies", [2, 3, 6])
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
