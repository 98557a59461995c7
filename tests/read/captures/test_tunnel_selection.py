"""A tunnel's own hosts and ports select what it carries."""

import io
import struct

import pytest

import bwtrace
from tests.read.frames import analyzed, assert_ten_megabits, ethernet, ipv4, stamped, sweep
from tests.read.logs.test_logs import TSHARK, printed
from tests.support import needs, pcap
from tests.transfers import Line, Transfer

NEAR, FAR, THIRD = (192, 0, 2, 1), (192, 0, 2, 2), (192, 0, 2, 3)
SEND, RECV = sweep()


def over_udp(port, head):
    return lambda inner, *ends: ipv4(17, struct.pack("!4H", 9, port, 8 + len(head + inner), 0) + head + inner, *ends)


def over_ip(protocol, head):
    return lambda inner, *ends: ipv4(protocol, head + inner, *ends)


GENEVE, VXLAN = (
    over_udp(6081, b"\0\0\x65\x58" + bytes(4) + ethernet(b"")),
    over_udp(4789, b"\x08" + bytes(7) + ethernet(b"")),
)
TUNNELS = {
    "Geneve": (GENEVE, 6081),
    "VXLAN": (VXLAN, 4789),
    "GTP-U": (over_udp(2152, b"\x30\xff\5\xdc" + bytes(4)), 2152),
    "TZSP": (over_udp(37008, b"\1\0\0\1\1" + ethernet(b"")), 37008),
    "GRE": (over_ip(47, b"\0\0\x08\0"), None),
    "ERSPAN": (over_ip(47, b"\0\0\x88\xbe" + ethernet(b"")), None),
    "IP in IP": (over_ip(4, b""), None),
    "Geneve in GRE": (lambda inner, *ends: ipv4(47, b"\0\0\x08\0" + GENEVE(inner, THIRD, THIRD), *ends), 6081),
}


def capture(wrap):
    """A sweep in the tunnel, a few probes in another, and a few in none."""
    records = [(time, wrap(packet, NEAR, FAR)) for time, packet in stamped(SEND, RECV)]
    records += [(time, ipv4(4, packet, THIRD, NEAR)) for time, packet in stamped(SEND[:9], RECV[:9], src=(10, 0, 0, 8))]
    return pcap(sorted(records + stamped(SEND[:9], RECV[:9], src=(10, 0, 0, 9))), snap=160)


def sources(data, **wanted):
    return bwtrace.flows(io.BytesIO(data), **wanted)["src"].to_list()


@pytest.mark.parametrize("name", TUNNELS)
def test_each_tunnel(name):
    wrap, port = TUNNELS[name]
    assert sources(capture(wrap), src="192.0.2.1", port=port) == ["10.0.0.1"]


def test_hosts_of_either_layer():
    data = capture(GENEVE)
    for wanted in ({"port": 6081}, {"dst": "192.0.2.2"}, {"src": "192.0.2.0/31", "dst": "10.0.0.2", "port": 5000}):
        result = analyzed(data, **wanted)
        assert len(result.paths) == 1
        assert_ten_megabits(result)
    with pytest.raises(bwtrace.InputError, match="has no packets"):
        analyzed(data, src="192.0.2.2")


def transfer():
    ends = {1: (NEAR, FAR), 2: (FAR, NEAR)}
    return [(time, VXLAN(packet, *ends[packet[15]])) for time, packet in sorted(Transfer(Line(), 300).sender)]


def test_a_transfer_keeps_its_acknowledgments():
    data = pcap(transfer(), snap=160)
    (path,) = analyzed(data, src="192.0.2.1", port=4789).paths
    assert (path.timing, path) == ("acks", analyzed(data, src="10.0.0.1").paths[0])


@needs("tshark")
@pytest.mark.slow
def test_tsharks_fields_of_a_tunnel():
    names = (
        "frame.time_epoch ip.src ip.dst ip.len ip.proto udp.srcport udp.dstport tcp.srcport tcp.dstport tcp.len tcp.seq"
    )
    text = printed(TSHARK + " -e ".join(names.split()), transfer(), snap=160)
    flows = bwtrace.flows(io.BytesIO(text), dst="192.0.2.2", port=4789)
    assert flows.select("src", "src_port", "dst_port", "packets").rows() == [("10.0.0.1", 4000, 80, 300)]
