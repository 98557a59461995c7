"""The packets that a log's own end sent: what it knew when it sent each, and what the ACKs then said."""

from bisect import bisect_left, bisect_right, insort
from collections import deque
from dataclasses import dataclass, field

from bwtrace.read.logs.qlog.credit import Credit
from bwtrace.read.logs.qlog.fields import FieldError, Fields, count, listed, time_ns, whole
from bwtrace.read.logs.qlog.packets import APPLICATION, Frames, OpenPackets, Packet, data_bytes
from bwtrace.tables.flow_probes import ASKED, CLOSED, MARKED

_OVERTAKEN = 3  # by so many numbers, a packet counts as lost (RFC 9002, section 6.1.1)
_MOST_BYTES = 2**32 - 1


@dataclass(slots=True)
class _Space:
    unacked: dict[int, Packet] = field(default_factory=dict)
    numbers: list[int] = field(default_factory=list)  # of those, ascending
    flying: dict[int, int] = field(default_factory=dict)  # the payloads of those that do not seem lost
    order: deque[int] = field(default_factory=deque)  # of those, and of some that have landed
    flight_bytes: int = 0
    largest_acked: int = -1
    marks: int = 0
    crypto_bytes: int = 0

    def land(self, number: int) -> None:
        self.flight_bytes -= self.flying.pop(number, 0)

    def take(self, low: int, high: int) -> list[Packet]:
        """The unacknowledged packets with these numbers, which then are forgotten."""
        span = slice(bisect_left(self.numbers, low), bisect_right(self.numbers, high))
        taken = [self.unacked.pop(number) for number in self.numbers[span]]
        del self.numbers[span]
        for packet in taken:
            self.land(packet.number)
        while self.order and (self.order[0] not in self.flying or self.order[0] <= self.largest_acked - _OVERTAKEN):
            self.land(self.order.popleft())
        return taken


class Sending:
    def __init__(self, backlog: OpenPackets) -> None:
        self.credit = Credit()
        self.rtt_ns: int | None = None  # the least
        self._backlog, self._spaces = backlog, [_Space() for _ in range(APPLICATION + 1)]
        self._heard_ns: int | None = None
        self._signals = 0
        self._left: int | None = None  # of the credit
        self._logs_losses = False

    def sent(self, packet: Packet, frames: Frames, is_server: bool) -> None:
        space, packet.send_ns = self._spaces[packet.space], packet.order_ns
        if packet.number in space.unacked:  # as after a Retry or a change of version
            space.take(packet.number, packet.number)
        space.unacked[packet.number] = packet
        insort(space.numbers, packet.number)
        if packet.has_data:
            self._with_feedback(packet, space, frames, is_server)
        if any(kind.endswith("_blocked") for kind, _ in frames):
            self._signals |= CLOSED
        self._backlog.add(packet, self._close)

    def _with_feedback(self, packet: Packet, space: _Space, frames: Frames, is_server: bool) -> None:
        space.flying[packet.number] = packet.payload
        space.order.append(packet.number)
        space.flight_bytes += packet.payload
        packet.flight_bytes = min(space.flight_bytes, _MOST_BYTES)
        packet.signals, self._signals = self._signals, 0
        if self._heard_ns is not None:
            packet.heard_s = max(packet.order_ns - self._heard_ns, 0) / 1e9
        spent = [self.credit.spend(frame, is_server) for kind, frame in frames if kind == "stream"]
        packet.resent = any(is_resent for is_resent, _ in spent) if frames else None
        if spent and (left := spent[-1][1]) is not None:
            # TCP's window also counts from the acknowledged bytes.
            self._left, packet.window_share = left, space.flight_bytes / max(space.flight_bytes + left, 1)
        for frame in (frame for kind, frame in frames if kind == "crypto"):
            start = count(frame, "offset") or 0
            packet.resent = packet.resent or start < space.crypto_bytes
            space.crypto_bytes = max(space.crypto_bytes, start + data_bytes(frame))

    def heard(self, packet: Packet, frames: Frames, unit_ns: int) -> None:
        """A packet from the peer."""
        space, self._heard_ns = self._spaces[packet.space], packet.order_ns
        self._signals |= ASKED * packet.has_data
        for kind, frame in frames:
            if kind in ("ack", "ack_ecn"):
                self._acknowledged(space, frame, packet.order_ns, unit_ns)
            elif kind in ("max_data", "max_stream_data"):
                self.credit.raise_limit(kind, frame)
                self._left = None
        if self._left == 0 and packet.space == APPLICATION and not space.flight_bytes:  # not all stacks say BLOCKED
            self._signals |= CLOSED

    def _acknowledged(self, space: _Space, frame: Fields, at_ns: int, unit_ns: int) -> None:
        if (marks := count(frame, "ce") or 0) > space.marks:
            space.marks, self._signals = marks, self._signals | MARKED
        if not (ranges := list(map(_range, listed(frame, "acked_ranges")))):
            return
        largest = max(high for _, high in ranges)
        timed, space.largest_acked = space.unacked.get(largest), max(space.largest_acked, largest)
        for low, high in ranges:
            for packet in space.take(low, high):
                packet.acked, packet.lost = True, False
        delay_ns = time_ns(frame.get("ack_delay") or 0, "ack_delay", unit_ns)
        if timed and 0 <= delay_ns <= at_ns - timed.order_ns:
            timed.recv_ns = at_ns - delay_ns
            rtt_ns = timed.recv_ns - timed.order_ns
            self.rtt_ns = rtt_ns if self.rtt_ns is None else min(self.rtt_ns, rtt_ns)

    def declared_lost(self, space: int, number: int) -> None:
        self._logs_losses = True
        if packet := self._spaces[space].unacked.get(number):
            packet.lost = True
            self._spaces[space].land(number)

    def _close(self, packet: Packet) -> None:
        space = self._spaces[packet.space]
        if space.unacked.get(packet.number) is packet:
            space.take(packet.number, packet.number)
            packet.lost |= not self._logs_losses and packet.number <= space.largest_acked - _OVERTAKEN


def _range(ends: object) -> tuple[int, int]:
    ends = ends if isinstance(ends, list) else [ends]
    if len(ends) not in (1, 2):
        raise FieldError("has an `acked_ranges` whose ranges are not one or two numbers")
    first, last = whole(ends[0], "acked_ranges"), whole(ends[-1], "acked_ranges")
    return min(first, last), max(first, last)
