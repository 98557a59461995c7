"""Packets and capture files for the tests of reading and timing."""

import io
import struct

import numpy as np

import bwtrace
from bwtrace.read.formats import read_packets
from tests.support import EPOCH_NS, pcap, udp

A, B = (10, 0, 0, 1), (10, 0, 0, 2)


def packets_of(data):
    return read_packets(io.BytesIO(data), []).whole()


def analyzed(*received, sent=None, **options):
    """Each trace is a file's bytes, or (time_ns, IP packet) pairs."""

    def file(trace):
        return io.BytesIO(trace if isinstance(trace, bytes) else pcap(sorted(trace, key=lambda row: row[0]), snap=96))

    return bwtrace.analyze([*map(file, received)], sent=None if sent is None else file(sent), **options)


def ethernet(packet, ethertype=0x0800):
    return bytes(12) + struct.pack("!H", ethertype) + packet


def ipv4(protocol, body, src=A, dst=B, ttl=60, ip_id=0, flags=0, options=b""):
    size = 20 + len(options)
    start = struct.pack("!BBHHHBBH", 0x40 + size // 4, 0, size + len(body), ip_id, flags, ttl, protocol, 0)
    return start + bytes([*src, *dst]) + options + body


def tcp(seq, ack, size, tsval=0, back=False, ttl=60, port=4000):
    options = struct.pack("!4BII", 1, 1, 8, 10, tsval % 2**32, 1) if tsval else bytes([1] * 12)
    ports = (80, port) if back else (port, 80)
    header = struct.pack("!HHIIBBHI", *ports, seq % 2**32, ack % 2**32, 0x80, 0x10, 500, 0) + options
    return ipv4(6, header + bytes(size), *((B, A) if back else (A, B)), ttl=ttl)


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    return struct.pack(order + "II", kind, len(body) + 12) + body + struct.pack(order + "I", len(body) + 12)


def section(order="<"):
    return block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def interface(link_type=101, resolution=9, offset_s=0, order="<"):
    return block(1, struct.pack(order + "HHIHHB3xHHq", link_type, 0, 0, 9, 1, resolution, 14, 8, offset_s), order)


def enhanced(ticks, frame, number=0, order="<", snap=96):
    header = struct.pack(order + "5I", number, ticks >> 32, ticks & 0xFFFFFFFF, len(frame[:snap]), len(frame))
    return block(6, header + frame[:snap], order)


def snoop(records, link=4, dropped=0):
    frames = [(time, ethernet(packet)) for time, packet in records]
    return struct.pack(">8sII", b"snoop", 2, link) + b"".join(
        struct.pack(">6I", len(frame), len(frame), 24 + len(frame), dropped, *divmod(time // 1000, 10**6)) + frame
        for time, frame in frames
    )


def through_link(send_ns, capacity=10e6, size=1500):
    """When packets leave an otherwise idle link, 5 ms away."""
    service, turn = round(size * 8e9 / capacity), np.arange(len(send_ns))
    return np.maximum.accumulate(send_ns - turn * service) + (turn + 1) * service + 5_000_000


def sweep():
    """Send and receive times of trains from 2 to 20 Mb/s over 10 Mb/s."""
    rates = [2, 4, 6, 8, 12, 14, 16, 20] * 2
    send = np.concatenate([k * 500_007_000 + np.arange(40) * (12_000 // r) * 1000 for k, r in enumerate(rates)])
    return send + EPOCH_NS, through_link(send) + EPOCH_NS


def iperf3(seq, send_ns, **header):
    stamp = struct.pack("!III", send_ns // 10**9, send_ns % 10**9 // 1000, seq % 2**32)
    return udp(stamp, 1500, **{"ttl": 60, "ip_id": seq % 65536} | header)


def stamped(send, recv, first=1, **header):
    return [(int(r), iperf3(first + k, int(s), **header)) for k, (s, r) in enumerate(zip(send, recv, strict=True))]


def opaque(times, ttl, numbered=True, ids=True, **header):
    """Packets that differ by a scrambled payload, by a wrapping id, or both."""
    return [
        (
            int(t),
            udp(
                struct.pack("!Q", k**3 * 0x9E3779B97F4A7C15 % 2**64 * numbered),
                1500,
                (65400 + k) % 65536 * ids,
                ttl,
                **header,
            ),
        )
        for k, t in enumerate(times)
    ]


def assert_ten_megabits(result, packets=640, lost=0):
    path = result.paths[0]
    assert (path.packets, path.lost) == (packets, lost)
    assert abs(path.available.value_bps / 10e6 - 1) < 0.02
    assert abs(path.capacity.value_bps / 10e6 - 1) < 0.02
