"""UDP sockets with the kernel's timestamps. The numbers are Linux's; an option that is missing is done without."""

import socket
import struct
from contextlib import suppress
from typing import Any, NamedTuple

_SO_TIMESTAMPNS, _SO_TIMESTAMPING = 35, 37
_STAMP_WHEN_SENT = 0x2 | 0x10 | 0x80 | 0x800  # in software, numbered, and without a copy of the packet
_IP_PKTINFO, _IP_RECVTTL = 8, 12
_MTU_DISCOVER = {socket.AF_INET: (socket.IPPROTO_IP, 10), socket.AF_INET6: (socket.IPPROTO_IPV6, 23)}
_MTU = {socket.AF_INET: (socket.IPPROTO_IP, 14), socket.AF_INET6: (socket.IPPROTO_IPV6, 24)}
_NEVER_FRAGMENT = 2
_BUFFER_BYTES = 1 << 23  # the kernel grants what it allows

TTL_OPTION = {
    socket.AF_INET: (socket.IPPROTO_IP, socket.IP_TTL),
    socket.AF_INET6: (socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS),
}
HEADER_BYTES = {socket.AF_INET: 28, socket.AF_INET6: 48}


def _try(sock: socket.socket, level: int, option: int, value: int = 1) -> None:
    with suppress(OSError):
        sock.setsockopt(level, option, value)


def _opened(family: socket.AddressFamily) -> socket.socket:
    sock = socket.socket(family, socket.SOCK_DGRAM)
    for buffer in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        _try(sock, socket.SOL_SOCKET, buffer, _BUFFER_BYTES)
    return sock


def listening(host: str | None, port: int) -> socket.socket:
    """With no host, on every address of both IP versions."""
    host = host or ("::" if socket.has_dualstack_ipv6() else "0.0.0.0")
    family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
    sock = _opened(family)
    _try(sock, socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
    _try(sock, socket.SOL_SOCKET, _SO_TIMESTAMPNS)
    for option in (_IP_RECVTTL, _IP_PKTINFO):
        _try(sock, socket.IPPROTO_IP, option)
    for option in (socket.IPV6_RECVHOPLIMIT, socket.IPV6_RECVPKTINFO):
        _try(sock, socket.IPPROTO_IPV6, option)
    try:
        sock.bind(address)
    except OSError:
        sock.close()
        raise
    return sock


def connected(family: socket.AddressFamily, address: Any) -> socket.socket:
    sock = _opened(family)
    _try(sock, *_MTU_DISCOVER[family], _NEVER_FRAGMENT)
    try:
        sock.connect(address)
    except OSError:
        sock.close()
        raise
    return sock


def restart_send_stamps(sock: socket.socket) -> None:
    """The kernel then stamps each packet as it leaves, and numbers the stamps from 0."""
    for flags in (0, _STAMP_WHEN_SENT):
        _try(sock, socket.SOL_SOCKET, _SO_TIMESTAMPING, flags)


def path_mtu(sock: socket.socket) -> int:
    try:
        return sock.getsockopt(*_MTU[sock.family])
    except OSError:
        return 1280


class Arrival(NamedTuple):
    time_ns: int | None
    ttl: int
    to_many: bool  # it was sent to a broadcast or multicast address
    answer_from: list[tuple[int, int, bytes]]  # so that a host with several addresses answers from the one asked


def arrival(control: list[tuple[int, int, bytes]]) -> Arrival:
    time_ns, ttl, to_many, answer_from = None, 0, False, []
    for level, kind, data in control:
        if (level, kind) == (socket.SOL_SOCKET, _SO_TIMESTAMPNS):
            seconds, nanoseconds = struct.unpack("ll", data)
            time_ns = seconds * 10**9 + nanoseconds
        elif (level, kind) in ((socket.IPPROTO_IP, socket.IP_TTL), (socket.IPPROTO_IPV6, socket.IPV6_HOPLIMIT)):
            (ttl,) = struct.unpack("i", data)
        elif (level, kind) == (socket.IPPROTO_IP, _IP_PKTINFO):  # interface, our address, the packet's destination
            to_many, answer_from = data[4:8] != data[8:12], [(level, kind, bytes(4) + data[4:])]
        elif (level, kind) == (socket.IPPROTO_IPV6, socket.IPV6_PKTINFO) and data[:12] != bytes(10) + b"\xff\xff":
            to_many, answer_from = data[0] == 0xFF, [(level, kind, data[:16] + bytes(4))]
    return Arrival(time_ns, ttl, to_many, answer_from)
