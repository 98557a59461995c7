"""A STAMP reflector that is safe to leave running: it keeps no state, and never answers with more than it gets."""

import ipaddress
import socket
import struct
import time
from collections.abc import Sequence
from contextlib import suppress

from bwtrace.probing.live import sockets
from bwtrace.probing.live.stamp_packet import PACKET_BYTES, UNSYNCHRONISED
from bwtrace.tables.errors import InputError, UsageError, cause_of
from bwtrace.tables.units import NTP_EPOCH_S

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

_MUST_BE_ZERO = slice(16, PACKET_BYTES)  # in a request; a reply has its receive time there
_TWAMP_BYTES = 41  # of a reply; a sender pads its 14 to as many
_SECONDS_AT = (4, 16, 28)  # of the send time; in a reply also of the receive time, and of the request's send time
_CLOCK_ERROR_S = 86_400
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
    """None for anything but a sender's test packet. The reply is never longer than the request."""
    is_stamp = not any(request[_MUST_BE_ZERO])
    if len(request) < _TWAMP_BYTES or not (is_stamp or _is_twamp(request, received_ns)):
        return None
    now, session = _ntp(time.time_ns()), request[14:16] if is_stamp else bytes(2)
    return _REPLY.pack(request[:4], now, UNSYNCHRONISED, session, _ntp(received_ns), request[:14], ttl)[: len(request)]


def _is_twamp(request: bytes, received_ns: int) -> bool:
    """TWAMP Light pads with random bytes, so only its send time marks it.

    A reflector's reply has a present time too, but more of them, where a request has padding. So two reflectors
    cannot loop, and neither can this one and a service that answers anything.
    """
    sent, *in_a_reply = (int.from_bytes(request[at : at + 4]) for at in _SECONDS_AT)
    clocks = (received_ns // 10**9 + NTP_EPOCH_S, received_ns // 10**9)  # NTP's, and PTP's

    def is_present(seconds: int) -> bool:
        return any(abs((seconds - clock + 2**31) % 2**32 - 2**31) <= _CLOCK_ERROR_S for clock in clocks)

    return is_present(sent) and not any(map(is_present, in_a_reply))


class Listener:
    def __init__(self, bind: str | None, port: int, allowed: Sequence[Network] = ()) -> None:
        self._allowed = allowed
        try:
            self.socket = sockets.listening(bind, port)
        except (OSError, UnicodeError) as problem:
            raise InputError(f"{bind or 'any address'} port {port}", f"cannot listen: {cause_of(problem)}") from None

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
