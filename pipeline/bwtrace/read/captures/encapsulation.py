"""Finds the IP header behind rarer link layers and inside tunnels, through dpkt, a frame at a time."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import dpkt

from bwtrace.read.captures.links import ETHERNET, LINUX_COOKED, LINUX_COOKED_2

_VXLAN_PORTS = (4789, 8472)
_VXLAN_HEADER_BYTES = 8
_MAX_LAYERS = 16


def _cooked(type_at: int, header: int) -> Callable[[bytes], Any]:
    return lambda frame: dpkt.ethernet.Ethernet(bytes(12) + frame[type_at : type_at + 2] + frame[header:])


def _ppp(frame: bytes) -> Any:
    return dpkt.pppoe.PPP(frame.removeprefix(b"\xff\x03"))


def _wifi(frame: bytes) -> Any:
    wifi = dpkt.ieee80211.IEEE80211(frame)
    if wifi.type != dpkt.ieee80211.DATA_TYPE or wifi.wep:
        return None
    return dpkt.llc.LLC(wifi.data)


@cache
def _link_layers() -> dict[int, Callable[[bytes], Any]]:
    return {
        ETHERNET: dpkt.ethernet.Ethernet,
        LINUX_COOKED: _cooked(14, 16),
        LINUX_COOKED_2: _cooked(0, 20),
        9: _ppp,
        50: _ppp,
        51: dpkt.pppoe.PPPoE,
        104: _cooked(2, 4),  # Cisco HDLC
        105: _wifi,
        127: lambda frame: _wifi(frame[int.from_bytes(frame[2:4], "little") :]),  # radiotap
    }


def knows(link_type: int) -> bool:
    return link_type in _link_layers()


def behind_link(frame: bytes, link_type: int) -> int | None:
    """The offset of the first IP header in a frame."""
    return next(_ip_headers(frame, _link_layers()[link_type]), None)


def inside_tunnel(packet: bytes) -> int | None:
    """The offset of the innermost IP header in an IP packet."""
    return max(_ip_headers(packet, dpkt.ip.IP if packet[0] >> 4 == 4 else dpkt.ip6.IP6), default=None)


def _ip_headers(data: bytes, decode: Callable[[bytes], Any]) -> Iterator[int]:
    found = -1
    # On cut or malformed frames dpkt raises many kinds of error; what was found until then stands.
    with suppress(Exception):
        layer = decode(data)
        for _ in range(_MAX_LAYERS):
            if not isinstance(layer, dpkt.Packet):
                break
            if isinstance(layer, dpkt.ip.IP | dpkt.ip6.IP6):  # dpkt keeps no offsets
                found = data.index(layer.pack_hdr(), found + 1)
                yield found
            if isinstance(layer, dpkt.udp.UDP) and layer.dport in _VXLAN_PORTS and layer.data[0] & 0x08:
                layer = dpkt.ethernet.Ethernet(layer.data[_VXLAN_HEADER_BYTES:])
            elif isinstance(layer, dpkt.icmp.ICMP | dpkt.icmp6.ICMP6):  # errors quote a packet
                break
            else:
                layer = layer.data
