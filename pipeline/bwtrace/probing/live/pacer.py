"""Sends a train on time, in compiled code that calls the C library itself.

Between probes it also collects replies and the kernel's send stamps, which would otherwise overflow the socket.
"""

import socket
from typing import Any, NamedTuple

import numpy as np
from numba import types

from bwtrace.probing.live.sockets import TTL_OPTION
from bwtrace.probing.live.stamp_packet import PACKET_BYTES
from bwtrace.runtime.compiled import helper, kernel
from bwtrace.tables.arrays import Bytes, Ints
from bwtrace.tables.units import NTP_EPOCH_S


def _c(name: str, result: Any, *arguments: Any) -> Any:
    return types.ExternalFunction(name, result(*arguments))


_INT, _WORD = types.int32, types.intp  # a pointer or a size is a word
_send = _c("send", _WORD, _INT, _WORD, _WORD, _INT)
_recv = _c("recv", _WORD, _INT, _WORD, _WORD, _INT)
_recvmsg = _c("recvmsg", _WORD, _INT, _WORD, _INT)
_setsockopt = _c("setsockopt", _INT, _INT, _INT, _INT, _WORD, _INT)
_clock_gettime = _c("clock_gettime", _INT, _INT, _WORD)
_nanosleep = _c("nanosleep", _INT, _WORD, _WORD)

_REALTIME, _MONOTONIC = 0, 1
_DONT_WAIT, _ERROR_QUEUE = int(socket.MSG_DONTWAIT), int(getattr(socket, "MSG_ERRQUEUE", 0x2000))
_SPIN_NS = 90_000  # a sleep can overrun by this much
_SPARE_NS = 15_000  # a gap in which there is time to read
_READ_EVERY = 64  # probes, even with no time to spare, in a train that the socket cannot hold
_OVERHEAD_BYTES = 3500  # that the kernel charges the socket for a probe's stamp and reply
_LATE_NS = 1_000_000  # behind by more, the schedule moves; catching up would send a burst
# A stamp comes as two control messages: the time, then an error record with the packet's number.
_CONTROL_WORDS, _SECONDS, _NANOSECONDS, _NUMBER_U32 = 20, 2, 3, 23
_MESSAGE_WORDS, _CONTROL_AT, _CONTROL_LENGTH = 7, 4, 5


class _Plan(NamedTuple):
    sizes: Ints
    ttls: Ints
    offset_ns: Ints
    least_gap_ns: Ints


class _Inbox(NamedTuple):
    replies: Bytes
    stamps: Ints
    counts: Ints  # of each so far
    message: Ints  # a struct msghdr


class Flight:
    """One train: when its probes left, and the replies so far."""

    def __init__(self, sock: socket.socket, count: int) -> None:
        self._socket = sock
        room = 2 * count + 64  # for copies, and for late replies to earlier trains
        shapes = (count, _CONTROL_WORDS), 2, _MESSAGE_WORDS
        self._inbox = _Inbox(np.zeros((room, PACKET_BYTES), np.uint8), *(np.zeros(shape, np.int64) for shape in shapes))
        self._sent_ns = np.zeros(count, np.int64)

    def send(self, packets: Bytes, payload_sizes: Ints, ttls: Ints, offset_ns: Ints, least_gap_ns: Ints) -> None:
        """`packets` holds the start of each probe; its send time is written in as it goes.

        A probe that is late may catch up, but follows the one before by its `least_gap_ns` at least.
        """
        level, option = map(int, TTL_OPTION[self._socket.family])
        plan = _Plan(*(np.array(column, np.int64) for column in (payload_sizes, ttls, offset_ns, least_gap_ns)))
        sizes = plan.sizes
        buffer, timespec, ttl = np.zeros(int(sizes.max()), np.uint8), np.zeros(2, np.int64), np.zeros(1, np.int32)
        fd, inbox = self._socket.fileno(), self._inbox
        fits = (sizes + _OVERHEAD_BYTES).sum() <= self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        _pace(fd, level, option, packets, plan, buffer, timespec, ttl, inbox, fits, self._sent_ns)

    def collect(self) -> None:
        _collect(self._socket.fileno(), self._inbox, 1 << 20)

    @property
    def replies(self) -> Bytes:
        return self._inbox.replies[: self._inbox.counts[0]]

    @property
    def inbox_full(self) -> bool:
        return len(self.replies) == len(self._inbox.replies)

    def sent_ns(self) -> Ints:
        """0 for a probe that the kernel refused. By the kernel's stamps, if it gave one for every other."""
        left, stamps = np.flatnonzero(self._sent_ns), self._inbox.stamps[: self._inbox.counts[1]]
        stamps = stamps[np.argsort(stamps.view(np.uint32)[:, _NUMBER_U32])]
        kernel_ns, sent_ns = stamps[:, _SECONDS] * 10**9 + stamps[:, _NANOSECONDS], self._sent_ns.copy()
        if len(stamps) == len(left) and (np.abs(kernel_ns - sent_ns[left]) < 10**9).all():
            sent_ns[left] = kernel_ns
        return sent_ns


@helper
def _now(clock: int, timespec: Ints) -> int:
    _clock_gettime(clock, timespec.ctypes.data)
    return int(timespec[0] * 1_000_000_000 + timespec[1])


@kernel
def _collect(fd: int, inbox: _Inbox, at_most: int) -> None:
    replies, stamps, counts, message = inbox
    for _ in range(at_most):
        length = stamped = -1
        if counts[0] < len(replies):
            length = _recv(fd, replies[counts[0]].ctypes.data, PACKET_BYTES, _DONT_WAIT)
            counts[0] += length >= PACKET_BYTES - 3  # TWAMP's are three bytes shorter
        if counts[1] < len(stamps):
            message[_CONTROL_AT], message[_CONTROL_LENGTH] = stamps[counts[1]].ctypes.data, 8 * _CONTROL_WORDS
            stamped = _recvmsg(fd, message.ctypes.data, _DONT_WAIT | _ERROR_QUEUE)
            counts[1] += stamped >= 0
        if length < 0 and stamped < 0:
            return


@kernel
def _pace(
    fd: int,
    ttl_level: int,
    ttl_option: int,
    packets: Bytes,
    plan: _Plan,
    buffer: Bytes,
    timespec: Ints,
    ttl: Ints,
    inbox: _Inbox,
    fits: bool,
    sent_ns: Ints,
) -> None:
    sizes, ttls, offset_ns, least_gap_ns = plan
    start, left, quickest = _now(_MONOTONIC, timespec) + _SPARE_NS, 0, 0
    for i in range(len(sizes)):
        if ttls[i] != ttl[0]:
            ttl[0] = ttls[i]
            _setsockopt(fd, ttl_level, ttl_option, ttl.ctypes.data, 4)
        for k in range(PACKET_BYTES):
            buffer[k] = packets[i, k]
        due = not fits and i % _READ_EVERY == _READ_EVERY - 1
        if due or start + offset_ns[i] - _now(_MONOTONIC, timespec) > _SPARE_NS:
            _collect(fd, inbox, 2 * _READ_EVERY if due else 3)
        began = _now(_MONOTONIC, timespec)
        start += began - start - offset_ns[i] if began - start - offset_ns[i] > _LATE_NS else 0
        turn = max(start + offset_ns[i], left + least_gap_ns[i])
        wait = turn - began
        if wait > 2 * _SPIN_NS:
            timespec[0], timespec[1] = (wait - _SPIN_NS) // 1_000_000_000, (wait - _SPIN_NS) % 1_000_000_000
            _nanosleep(timespec.ctypes.data, 0)
        while began < turn:
            began = _now(_MONOTONIC, timespec)
        now = _now(_REALTIME, timespec)
        stamp = (timespec[0] + NTP_EPOCH_S) << 32 | (timespec[1] << 32) // 1_000_000_000
        for k in range(8):
            buffer[4 + k] = stamp >> (56 - 8 * k) & 0xFF
        if _send(fd, buffer.ctypes.data, sizes[i], 0) >= 0:
            sent_ns[i] = now
        # A call that was slower than the quickest so far may have lost that time before its packet left.
        took = _now(_MONOTONIC, timespec) - began
        left = began + took - min(quickest, took)
        quickest = min(quickest, took) if quickest else took
