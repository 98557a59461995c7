"""A STAMP reflector that is safe to leave running: it keeps no state, and answers with less than it gets."""

import ipaddress
import socket
import struct
import time
from collections.abc import Sequence
from contextlib import suppress

from bwtrace.probing.live import sockets
from bwtrace.probing.live.stamp_packet import NTP_EPOCH_S, PACKET_BYTES, UNSYNCHRONISED
from bwtrace.tables.errors import InputError, UsageError

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

_MUST_BE_ZERO = slice(16, PACKET_BYTES)  # in a request; a reply has its receive time there
_REPLY = struct.Struct("!4sQH2sQ14s2xB3x")
_CONTROL_BYTES = 256
_SERVICE_PORTS = frozenset(range(1024)) - {862}  # no sender uses these, but a forged packet may name one


def networks(names: Sequence[str]) -> list[Network]:
    try:
        return [ipaddress.ip_network(name.strip(), strict=False) for given in names for name in given.split(",")]
    except ValueError as problem:
        raise UsageError(f"--allow takes addresses or networks such as 192.0.2.0/24: {problem}") from None


def _ntp(time_ns: int) -> int:
    return (time_ns + NTP_EPOCH_S * 10**9) * 2**32 // 10**9 % 2**64


def reply_to(request: bytes, received_ns: int, ttl: int) -> bytes | None:
    """None for anything but a sender's test packet. Another reflector's reply is not one, so two cannot loop."""
    if len(request) < PACKET_BYTES or any(request[_MUST_BE_ZERO]):
        return None
    now = _ntp(time.time_ns())
    return _REPLY.pack(request[:4], now, UNSYNCHRONISED, request[14:16], _ntp(received_ns), request[:14], ttl)


class Listener:
    def __init__(self, bind: str | None, port: int, allowed: Sequence[Network] = ()) -> None:
        self._allowed = allowed
        try:
            self.socket = sockets.listening(bind, port)
        except (OSError, UnicodeError) as problem:
            raise InputError(
                f"{bind or 'any address'} port {port}", f"cannot listen: {sockets.cause(problem)}"
            ) from None

    def serve(self) -> None:
        """Until interrupted."""
        while True:
            self.answer_one()

    def answer_one(self) -> None:
        request, control, _, sender = self.socket.recvmsg(PACKET_BYTES, _CONTROL_BYTES)
        if sender[1] in _SERVICE_PORTS or (self._allowed and not self._allows(sender[0])):
            return
        arrival = sockets.arrival(control)
        reply = reply_to(request, arrival.time_ns or time.time_ns(), arrival.ttl)
        if reply and not arrival.to_many:
            with suppress(OSError):  # the sender's address may be one that cannot be reached
                self.socket.sendmsg([reply], arrival.answer_from, socket.MSG_DONTWAIT, sender)

    def _allows(self, host: str) -> bool:
        address = ipaddress.ip_address(host.partition("%")[0])
        address = getattr(address, "ipv4_mapped", None) or address
        return any(address in network for network in self._allowed)
