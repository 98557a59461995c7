"""The counts of dropped packets in a pcapng file excuse only the probes that they can have been."""

import struct

import numpy as np
import pytest

from tests.read.frames import analyzed, block, enhanced, interface, opaque, section, stamped, sweep
from tests.support import udp

SEND, RECV = sweep()
MISSING = range(9, 640, 32)  # 20 of them


def statistics(number, dropped, option=5):
    return block(5, struct.pack("<3IHHQ", number, 0, 0, option, 8, dropped))


def packets(records, number=0, missing=MISSING):
    return b"".join(enhanced(*record, number) for k, record in enumerate(records) if k not in missing)


def others(count, number):
    return packets(
        [(int(time), udp(b"", 60, src=(10, 9, 9, 9))) for time in np.linspace(RECV[0], RECV[-1], count)], number, ()
    )


def assert_probes(result, packets, lost):
    path = result.paths[0]
    assert (path.packets, path.lost, path.available.value_bps) == (packets, lost, pytest.approx(10e6, rel=0.05))


START = section() + interface() + block(1, struct.pack("<HHIHH4sHHB", 101, 0, 0, 2, 4, b"eth1", 9, 1, 9))
PROBES = packets(stamped(SEND, RECV))
FILES = {
    "its own interface": (START + PROBES + statistics(0, 20), 0),
    "another interface": (START + PROBES + others(50, 1) + statistics(1, 5000), 20),
    "a counter that is written twice": (START + statistics(0, 10) + PROBES + statistics(0, 15), 20),
    "two counters, written apart": (START + PROBES + statistics(0, 10) + statistics(0, 10, option=7), 0),
    "a count that is not known": (START + PROBES + statistics(0, 2**64 - 1), 20),
    "another section": (START + statistics(0, 5000) + START + PROBES, 20),
    "an interface that others fill": (START + PROBES + others(10_000, 0) + statistics(0, 30), 20),
}


@pytest.mark.parametrize("name", FILES)
def test_drops_on(name):
    data, lost = FILES[name]
    assert_probes(analyzed(data, src="10.0.0.1"), 620 + lost, lost)


def test_the_warning_names_the_interface():
    assert analyzed(FILES["another interface"][0]).warnings == [
        "the stream: the capturing kernel dropped 5,000 packets on eth1"
    ]


@pytest.mark.parametrize(("at_sender", "at_receiver", "lost"), [(0, 20, 0), (20, 0, 20)])
def test_two_captures_with_a_nat_between(at_sender, at_receiver, lost):
    sent = START + packets(opaque(SEND, 64, src=(192, 168, 0, 7)), missing=()) + statistics(0, at_sender)
    assert_probes(analyzed(START + packets(opaque(RECV, 60)) + statistics(0, at_receiver), sent=sent), 620 + lost, lost)


@pytest.mark.parametrize("order", "<>")
def test_drops_that_the_next_packet_reports(order):
    def packet(k, record):
        dropped = 1 if k - 1 in MISSING[:5] else 500 * (k == 600)
        options = struct.pack(order + "HHIHHQI", 2, 4, 0, 4, 8, dropped, 0)
        return block(6, enhanced(*record, order=order)[8:-4] + options, order)

    body = b"".join(packet(k, record) for k, record in enumerate(stamped(SEND, RECV)) if k not in MISSING)
    result = analyzed(section(order) + interface(order=order) + body)
    assert_probes(result, 635, 15)
    assert "dropped 505 packets" in result.warnings[0]
