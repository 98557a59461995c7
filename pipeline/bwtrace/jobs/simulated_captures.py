"""A simulation's probes as the captures that tcpdump would have made at each end.

Probes are STAMP packets over UDP and IPv4. The sender's capture also has the routers' time-exceeded replies.
"""

import ipaddress
from pathlib import Path

import numpy as np
import polars as pl

from bwtrace.output.files import replacing
from bwtrace.output.pcap_file import file_header, records
from bwtrace.probing.live import stamp_packet
from bwtrace.probing.simulated import RECEIVER, SENDER
from bwtrace.read.captures.links import ETHERNET
from bwtrace.read.captures.network import ICMP, UDP
from bwtrace.tables.arrays import Bytes, Ints

_SNAP = 70  # a whole ICMP reply
_ETHERNET_HEADER = np.frombuffer(bytes.fromhex("0200000000020200000000010800"), np.uint8)
_ROUTERS = "203.0.113.0"  # plus the router's number
_PORTS = 50_000, 862
_BLOCK = 200_000


def _words(count: int, *columns: Ints | int) -> Bytes:
    """Rows of big-endian 16-bit words."""
    return np.column_stack([np.broadcast_to(column, count) for column in columns]).astype(">u2").view(np.uint8)


def _checksummed(rows: Bytes, at: int) -> Bytes:
    total = np.ascontiguousarray(rows).view(">u2").sum(axis=1, dtype=np.int64)
    rows[:, at : at + 2] = _words(len(rows), 0xFFFF - ((total - 1) % 0xFFFF + 1))
    return rows


def _ip_header(size: Ints | int, ip_id: Ints, ttl: Ints | int, protocol: int, src: Ints | int, dst: int) -> Bytes:
    fields = (0x4500, size, ip_id & 0xFFFF, 0x4000, ttl * 256 + protocol, 0, src >> 16, src, dst >> 16, dst & 0xFFFF)
    return _checksummed(_words(len(ip_id), *(np.bitwise_and(field, 0xFFFF) for field in fields)), 10)


def _frames(rows: pl.DataFrame) -> tuple[Bytes, Ints]:
    """A frame for each row, cut to the snap length, and its full length."""
    size, number, seq, ttl, send_ns = (
        rows[name].cast(pl.Int64).to_numpy() for name in ("size", "number", "seq", "ttl", "send_ns")
    )
    sender, receiver, routers = (int(ipaddress.ip_address(host)) for host in (SENDER, RECEIVER, _ROUTERS))
    udp = _words(len(size), *_PORTS, size - 20, 0)
    stamps = stamp_packet.requests(seq, send_ns)[:, : _SNAP - 42]
    probe = np.hstack([_ip_header(size, number, ttl, UDP, sender, receiver), udp, stamps])
    quoted = np.hstack([_words(len(size), 11 << 8, 0, 0, 0), _ip_header(size, number, 1, UDP, sender, receiver), udp])
    reply = np.hstack([_ip_header(56, number, 256 - ttl, ICMP, routers + ttl, sender), _checksummed(quoted, 2)])
    is_reply = rows["is_reply"].to_numpy()
    ethernet = np.broadcast_to(_ETHERNET_HEADER, (len(size), 14))
    return np.hstack([ethernet, np.where(is_reply[:, None], reply, probe)]), 14 + np.where(is_reply, 56, size)


def _write(rows: pl.DataFrame, target: Path) -> None:
    with replacing(target) as draft, draft.open("wb") as file:
        file.write(file_header(ETHERNET, _SNAP))
        for block in rows.drop_nulls("time_ns").sort("time_ns", maintain_order=True).iter_slices(_BLOCK):
            frames, wire_size = _frames(block)
            start, captured = np.arange(block.height) * _SNAP, np.minimum(wire_size, _SNAP)
            file.write(records(block["time_ns"].to_numpy(), frames.ravel(), start, captured, wire_size).data)


def write_captures(probes: pl.DataFrame, sender: Path, receiver: Path) -> None:
    # Probes that are meant to expire take no number of their own, or the receiver would count them as lost.
    meant_to_arrive = pl.col("lost") | pl.col("recv_ns").is_not_null()
    probes = probes.with_row_index("number").with_columns(
        seq=meant_to_arrive.cum_sum().cast(pl.Int64) - 1, is_reply=False
    )
    sent, replies = probes.with_columns(time_ns="send_ns"), probes.with_columns(time_ns="reply_ns", is_reply=True)
    _write(pl.concat([sent, replies]), sender)
    _write(probes.with_columns(time_ns="recv_ns", ttl=pl.col("ttl") - pl.col("routers")), receiver)
