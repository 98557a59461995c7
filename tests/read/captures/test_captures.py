import bz2
import gzip
import io
import lzma
import struct
import subprocess
import zlib

import dpkt
import lz4.frame
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bwtrace.read import source
from bwtrace.read.captures import frames
from bwtrace.read.formats import read_trace
from bwtrace.tables.errors import InputError
from tests.read.frames import block, enhanced, ethernet, interface, ipv4, packets_of, section, snoop, tcp
from tests.support import EPOCH_NS, needs, pcap, udp

PACKET = udp(b"abcdefgh", 60)
RECORDS = [(EPOCH_NS + 1000 * k, udp(struct.pack("!Q", k**3 * 7919), 60, k)) for k in range(5000)]
CODECS = [gzip.compress, source.zstd.compress, lzma.compress, bz2.compress, lz4.frame.compress]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("nano", [True, False])
def test_pcap_variants(order, nano):
    packets = packets_of(pcap([(EPOCH_NS + 123_456_789, PACKET)], order=order, nano=nano, snap=32))
    assert packets["time_ns"][0] - EPOCH_NS == (123_456_789 if nano else 123_456_000)
    assert packets.select("wire_size", "ip_size", "payload_captured").row(0) == (60, 60, 4)


def test_pcapng_sections_interfaces_and_blocks():
    first = section() + interface() + interface(1, 3, 100) + enhanced(5, PACKET) + block(0xBAD, b"other")
    first += enhanced(7, ethernet(PACKET), 1) + block(3, struct.pack("<I", 60) + PACKET)
    second = section(">") + interface(resolution=0x80 | 10, order=">") + enhanced(1536, PACKET, order=">")
    second += block(2, struct.pack(">HH4I", 0, 0, 0, 2048, 60, 60) + PACKET, ">")
    packets = packets_of(first + second)
    assert packets["time_ns"].to_list() == [5, 100_007_000_000, None, 1_500_000_000, 2_000_000_000]
    assert packets["interface"].to_list() == [0, 1, 0, 2, 2]
    assert packets["ip_size"].to_list() == [60] * 5


@pytest.mark.parametrize("compress", CODECS)
def test_compression(compress):
    assert packets_of(compress(pcap(RECORDS))).equals(packets_of(pcap(RECORDS)))


@pytest.mark.parametrize(
    ("compress", "decompressor"),
    [(gzip.compress, lambda: zlib.decompressobj(31)), (source.zstd.compress, source.zstd.ZstdDecompressor)],
)
def test_a_cut_stream_keeps_all_that_can_be_decompressed(compress, decompressor):
    whole = compress(pcap(RECORDS))
    for cut in (len(whole) // 2, len(whole) * 3 // 4, len(whole) - 9):
        warnings = []
        trace = read_trace(io.BytesIO(whole[:cut]), warnings)
        assert trace.table.height == (len(decompressor().decompress(whole[:cut])) - 24) // 76
        assert "cut off" in warnings[0]


def test_records_span_chunks(monkeypatch):
    whole = packets_of(pcap(RECORDS[:40]))
    monkeypatch.setattr(frames, "_CHUNK_BYTES", 64)
    assert packets_of(pcap(RECORDS[:40])).equals(whole)


def outer(protocol, body):
    return ethernet(ipv4(protocol, body, (192, 0, 2, 1), (192, 0, 2, 2)))


def in_udp(port, body):
    return outer(17, struct.pack("!4H", 9, port, 8 + len(body), 0) + body)


LINKS = {
    "padding and FCS": (1, ethernet(PACKET) + b"\xff" * 10),
    "two VLAN tags": (1, ethernet(b"\0\1\x81\0\0\2\x08\0" + PACKET, 0x88A8)),
    "cooked": (113, bytes(14) + b"\x08\0" + PACKET),
    "cooked 2": (276, b"\x08\0" + bytes(18) + PACKET),
    "loopback": (0, b"\2\0\0\0" + PACKET),
    "loopback with a type": (0, b"\x0f\0\x08\0" + PACKET),
    "PPP": (9, b"\0\x21" + PACKET),
    "PPP with framing": (9, b"\xff\3\0\x21" + PACKET),
    "Cisco HDLC": (104, b"\x0f\0\x08\0" + PACKET),
    "MPLS": (1, ethernet(b"\0\1\0\x40\0\2\1\x40" + PACKET, 0x8847)),
    "PPPoE": (1, ethernet(b"\x11\0\0\1\0\x3e\0\x21" + PACKET, 0x8864)),
    "GRE with a key": (1, outer(47, b"\x20\0\x08\0keys" + PACKET)),
    "GRE with Ethernet": (1, outer(47, b"\0\0\x65\x58" + ethernet(PACKET))),
    "IP in IP in IP": (1, outer(4, ipv4(4, PACKET))),
    "VXLAN": (1, outer(17, struct.pack("!4H", 9, 4789, 90, 0) + b"\x08" + bytes(7) + ethernet(PACKET))),
    "ERSPAN I": (1, outer(47, b"\0\0\x88\xbe" + ethernet(PACKET))),
    "ERSPAN II": (1, outer(47, b"\x10\0\x88\xbeseqn\x10" + bytes(7) + ethernet(PACKET))),
    "ERSPAN III": (1, outer(47, b"\x10\0\x22\xebseqn\x20" + bytes(11) + ethernet(PACKET))),
    "ERSPAN III, with a subheader": (1, outer(47, b"\0\0\x22\xeb\x20" + bytes(10) + b"\1" * 9 + ethernet(PACKET))),
    "ERSPAN III of IP": (1, outer(47, b"\0\0\x22\xeb\x20" + bytes(9) + b"\x08\0" + PACKET)),
    "TZSP with tags": (1, in_udp(37008, b"\1\0\0\1" + b"\0\x29\2\1\1\1" + ethernet(PACKET))),
    "Geneve with an option": (1, in_udp(6081, b"\2\0\x65\x58" + bytes(12) + ethernet(PACKET))),
    "GTP-U": (1, in_udp(2152, b"\x30\xff\0\x3c" + bytes(4) + PACKET)),
    "GTP-U with an extension": (1, in_udp(2152, b"\x34\xff\0\x44" + bytes(7) + b"\x85\1\x10\1\0" + PACKET)),
    "pktap": (258, struct.pack("<3I", 156, 1, 1).ljust(156, b"\0") + ethernet(PACKET)),
    "pktap of a tunnel, as Apple numbers it": (149, struct.pack("<3I", 108, 1, 12).ljust(108, b"\0") + PACKET),
}


@pytest.mark.parametrize("name", LINKS)
def test_link_layers_and_tunnels(name):
    link_type, frame = LINKS[name]
    packets = packets_of(pcap([(0, frame)], link_type))
    assert packets.drop("wire_size").equals(packets_of(pcap([(0, PACKET)])).drop("wire_size"))


@given(
    six=st.booleans(),
    is_tcp=st.booleans(),
    words=st.integers(0, 10),
    headers=st.lists(st.sampled_from([0, 60]), max_size=2, unique=True),
    hosts=st.binary(min_size=32, max_size=32),
    ttl=st.integers(0, 255),
    ports=st.tuples(st.integers(0, 65535), st.integers(0, 4000)),
    payload=st.binary(max_size=50),
)
def test_agrees_with_dpkt(six, is_tcp, words, headers, hosts, ttl, ports, payload):
    header = struct.pack("!IIBBHI", 7, 8, 0x50 + 16 * words, 16, 0, 0) + b"\1" * 4 * words if is_tcp else bytes(4)
    protocol, body = 6 if is_tcp else 17, struct.pack("!HH", *ports) + header + payload
    if six:
        for kind in sorted(headers, reverse=True):
            protocol, body = kind, bytes([protocol, 0, 1, 4, 0, 0, 0, 0]) + body
        packet = struct.pack("!IHBB", 6 << 28, len(body), protocol, ttl) + hosts + body
    else:
        packet = ipv4(protocol, body, hosts[:4], hosts[4:8], ttl, ports[0], options=b"\1" * 4 * words)
    row, ip = packets_of(pcap([(0, packet)])).row(0, named=True), (dpkt.ip6.IP6 if six else dpkt.ip.IP)(packet)
    assert (row["src"], row["dst"]) == (dpkt.utils.inet_to_str(ip.src), dpkt.utils.inet_to_str(ip.dst))
    assert (row["protocol"], row["ttl"], row["ip_id"]) == ((ip.p, ip.hlim, 0) if six else (ip.p, ip.ttl, ip.id))
    assert (row["src_port"], row["dst_port"]) == (ip.data.sport, ip.data.dport)
    assert (row["ip_size"], row["payload_size"]) == (len(packet), len(ip.data.data))
    start = struct.pack("!II", ip.data.seq, ip.data.ack) if is_tcp else ip.data.data[:8].ljust(8, b"\0")
    assert row["payload_0"] == int.from_bytes(start)


def test_fragments_have_no_ports_after_the_first():
    four = ipv4(17, bytes(16), ip_id=9, flags=0x2000 | 185)
    six = struct.pack("!IHBB", 6 << 28, 24, 44, 9) + bytes(32) + struct.pack("!BBHI", 17, 0, 1480 | 1, 9) + bytes(16)
    packets = packets_of(pcap([(0, four), (0, six)]))
    assert (
        packets.select("fragment_offset", "more_fragments", "ip_id", "src_port").rows() == [(1480, True, 9, None)] * 2
    )


def test_tcp_timestamps():
    assert packets_of(pcap([(0, tcp(1, 2, 10, tsval=77))]))["payload_16"][0] == 77 << 32 | 1


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (b"hello\n", "is not a capture"),
        (pcap([])[:10], "cut off inside its file header"),
        (pcap([]) + struct.pack("<4I", 0, 0, 2**31, 60), "impossible length"),
        (section() + enhanced(0, PACKET), "names an interface"),
        (section() + struct.pack("<3I", 6, 2**30, 0), "impossible length"),
        (gzip.compress(pcap(RECORDS[:9]))[:-8] + bytes(8), "cannot be read to its end"),
        (b"send_s,recv_s,size\n" + b"1" * 70_000, "has a line of more than"),
    ],
    ids=range(8),
)
def test_bad_input(data, cause):
    with pytest.raises(InputError, match=cause):
        read_trace(io.BytesIO(data), [])


def test_a_compression_bomb_is_refused():
    bomb = bz2.compress(section()) + bz2.compress(block(0xBAD, bytes(1 << 23))) * 40
    with pytest.raises(InputError, match="expands more than"):
        read_trace(io.BytesIO(bomb), [])


@needs("tshark")
@pytest.mark.parametrize(
    "name", [name for name in LINKS if name.startswith(("ERSPAN", "TZSP", "Geneve", "GTP")) and "of IP" not in name]
)
def test_tshark_finds_the_same_packet_in_a_tunnel(name):
    command = ["tshark", "-r", "-", "-Tfields", "-Eoccurrence=l", "-eip.src", "-eip.len"]
    shown = subprocess.run(command, input=pcap([(0, LINKS[name][1])], 1), capture_output=True, check=True)
    assert shown.stdout.split() == [b"10.0.0.1", b"60"]


@pytest.mark.parametrize(
    ("frame", "snap", "said"),
    [
        (LINKS["ERSPAN II"][1], 64, "ERSPAN, which was cut off"),
        (in_udp(5247, bytes(200)), 999, "CAPWAP"),
        (outer(50, bytes(200)), 999, "IPsec, which is encrypted"),
    ],
)
def test_a_tunnel_that_stays_closed_is_named(frame, snap, said):
    warnings = []
    read_trace(io.BytesIO(pcap([(0, frame)], 1, snap=snap)), warnings)
    assert [said in warning for warning in warnings] == [True]


@needs("editcap")
def test_snoop_reads_as_the_pcap_that_editcap_made_it_from():
    framed = [(time, ethernet(packet + b"x" * (k % 4))) for k, (time, packet) in enumerate(RECORDS[:50])]
    converted = subprocess.run(["editcap", "-Fsnoop", "-", "-"], input=pcap(framed, 1), capture_output=True, check=True)
    assert packets_of(converted.stdout).equals(packets_of(pcap(framed, 1)))


def test_snoop_counts_its_drops_and_names_other_links():
    assert read_trace(io.BytesIO(snoop(RECORDS[:9], dropped=3)), []).drops[0].packets == 3
    with pytest.raises(InputError, match="link type 8"):
        packets_of(snoop(RECORDS[:9], link=8))


def test_a_segment_with_no_length_reaches_to_the_next():
    starts, sizes = [0, 2896, 8688, 2896, 23168], [2896, 5792, 14480, 1448, 0]  # the fourth is sent again
    segments = (tcp(2**32 - 4000 + start, 1, size) for start, size in zip(starts, sizes, strict=True))
    packets = packets_of(pcap((k, (packet[:2] + bytes(2) + packet[4:])[:114]) for k, packet in enumerate(segments)))
    assert packets["payload_size"].to_list() == sizes
    assert packets["ip_size"].to_list() == [size + 52 for size in sizes]


@pytest.mark.parametrize(
    "converted",
    [
        pcap(RECORDS).replace(b"\n", b"\r\n"),
        (section() + interface()).replace(b"\n", b"\r\n"),
        (section() + interface()).replace(b"\r\n", b"\n"),
    ],
    ids=["pcap", "pcapng", "pcapng to LF"],
)
def test_converted_line_ends_are_named(converted):
    with pytest.raises(InputError, match="line ends were converted"):
        packets_of(converted)
