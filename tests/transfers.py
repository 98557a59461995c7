"""A small TCP sender and receiver across one link, and the captures at their two ends."""

import heapq
import struct
from dataclasses import dataclass, field
from itertools import accumulate, count

import numpy as np

from tests.read.frames import A, B, analyzed, ipv4
from tests.support import EPOCH_NS

MSS, FIRST, SCALE = 1448, 2**32 - 500_000, 4  # the numbers wrap on the way


_ORDER = count()


@dataclass
class Line:
    """A token bucket with a queue, which a burst of one packet makes a plain link. `other` is a list of arrivals."""

    bps: float = 10e6
    burst: float = 0
    queue_s: float = 1.0
    other: list = field(default_factory=list)
    other_bytes: int = 1500
    drops: tuple = ()  # numbers of transmissions
    late: tuple = ()  # those that take 3 ms longer
    before_bps: float = 1e12  # an idle link that comes first
    paid: float = -1e9
    free: float = 0

    def cross(self, now, size, turn):
        now = self.free = max(now, self.free) + 8 * size / self.before_bps
        while self.other and self.other[-1] < now:
            self._serve(self.other.pop(), self.other_bytes)
        left = None if turn in self.drops else self._serve(now, size)
        return left and left + 0.003 * (turn in self.late)

    def _serve(self, now, size):
        due = max(self.paid, now - 8 * self.burst / self.bps) + 8 * size / self.bps
        if due - now > self.queue_s:
            return None
        self.paid = due
        return max(due, now + 1e-5)


def poisson(bps, seconds=12, seed=0):
    return np.cumsum(np.random.default_rng(seed).exponential(12_000 / bps, int(seconds * bps / 12_000)))[::-1].tolist()


def even(bps, seconds=12):
    return np.arange(0, seconds, 12_000 / bps)[::-1].tolist()


def _segment(seq, ack, size, stamps, flags=0x10, window=65535, sack=None, back=False, port=4000):
    options = struct.pack("!4BII", 1, 1, 8, 10, *stamps)
    options += struct.pack("!4B", 1, 3, 3, SCALE) if flags & 2 else b""
    options += struct.pack("!4BII", 1, 1, 5, 10, *(edge % 2**32 for edge in sack)) if sack else b""
    numbers = (seq % 2**32, ack % 2**32, (20 + len(options)) << 2, flags, window, 0)
    header = struct.pack("!HHIIBBHI", *((80, port) if back else (port, 80)), *numbers) + options
    return lambda ttl: ipv4(6, header + bytes(size), *((B, A) if back else (A, B)), ttl=ttl)


def run(events):
    while events:
        now, _, step, arguments = heapq.heappop(events)
        step(now, *arguments)


def captures(transfers, view):
    """The records of the trace, and of the sender's capture beside it if there is one."""
    sender, receiver = (
        sorted((r for each in transfers for r in getattr(each, end)), key=lambda r: r[0])
        for end in ("sender", "receiver")
    )
    return {"sender": (sender, None), "receiver": (receiver, None), "both": (receiver, sender)}[view]


class Transfer:
    """Reno with SACK. `written(k)` is when the application has segment k, and `window(t)` the receiver's bytes.

    Transfers that share a list of `events` run together, once `run` is called on it.
    """

    def __init__(
        self,
        line,
        segments=3000,
        rtt=0.02,
        window=lambda _: 1e6,
        written=lambda _: 0,
        most=80,
        sack=True,
        port=4000,
        start=0.1,
        events=None,
    ):
        self.line, self.segments, self.leg, self.window, self.written = line, segments, rtt / 2, window, written
        sizes = (MSS - 100 * (written(k + 1) > written(k)) for k in range(segments))  # a write ends with a short one
        self.starts = [*accumulate(sizes, initial=FIRST)]
        self.most, self.sack, self.sender, self.receiver = most, sack, [], []
        self.events, self.turns, self.port = [] if events is None else events, count(), port
        self.next = self.acked = self.expected = self.recover = self.echo = self.recent = 0
        self.cwnd, self.threshold, self.edge = 10, 1e9, FIRST + window(0)
        self.flying, self.again, self.held = {}, [], set()
        self._pass(start, start + self.leg, self._segment(FIRST - 1, 0, 0, (int(start * 1e3), 0), 0x02))
        answer = self._segment(0, FIRST, 0, (1, int(start * 1e3)), 0x12, back=True)
        self._pass(start + self.leg, start + rtt, answer, back=True)
        self._at(start + rtt, self._send)
        if events is None:
            run(self.events)

    def _segment(self, *fields, **more):
        return _segment(*fields, port=self.port, **more)

    def path(self, view):
        trace, sent = captures([self], view)
        return next(path for path in analyzed(trace, sent=sent).paths if path.src == "10.0.0.1")

    def _at(self, time, step, *arguments):
        heapq.heappush(self.events, (time, next(_ORDER), step, arguments))

    def _pass(self, left, came, packet, back=False):
        near, far = (self.receiver, self.sender) if back else (self.sender, self.receiver)
        near.append((EPOCH_NS + round(left * 1e9), packet(64)))
        if came:
            far.append((EPOCH_NS + round(came * 1e9), packet(60)))

    def _send(self, now):
        while len(self.flying) < self.cwnd:
            if self.again:
                number = self.again.pop(0)
            elif (
                self.next < self.segments and self.starts[self.next + 1] <= self.edge and self.written(self.next) <= now
            ):
                number, self.next = self.next, self.next + 1
                if self.written(self.next) > now:
                    self._at(self.written(self.next), self._send)
            else:
                return
            now, turn, stamp = now + 1.2e-5, next(self.turns), int(now * 1e3)
            size = self.starts[number + 1] - self.starts[number]
            left, self.flying[number] = self.line.cross(now, size + 52, turn), turn
            packet = self._segment(self.starts[number], 1, size, (stamp, self.echo))
            self._pass(now, left and left + self.leg, packet)
            if left:
                self._at(left + self.leg + 2e-5, self._arrive, number, turn, stamp)
            self._at(now + 0.2 + 2 * self.leg + 1.5 * self.line.queue_s, self._time_out, number, turn)

    def _arrive(self, now, number, turn, stamp):
        self.held.add(number)
        self.recent = stamp if number == self.expected else self.recent
        while self.expected in self.held:
            self.expected += 1
        low = high = number
        while low - 1 in self.held and low > self.expected:
            low -= 1
        while high in self.held:
            high += 1
        block = (self.starts[low], self.starts[high]) if self.sack and number > self.expected else None
        stamps, window = (int(now * 1e3), self.recent), int(self.window(now)) >> SCALE
        packet = self._segment(1, self.starts[self.expected], 0, stamps, window=window, sack=block, back=True)
        self._pass(now, now + self.leg, packet, back=True)
        self._at(
            now + self.leg, self._acknowledged, number, turn, self.starts[self.expected] + (window << SCALE), stamps[0]
        )

    def _acknowledged(self, now, number, turn, edge, stamp):
        self.flying.pop(number, None)
        self.edge, self.echo = edge, stamp
        self.cwnd = min(self.cwnd + (1 if self.cwnd < self.threshold else 1 / self.cwnd), self.most)
        for other, its in list(self.flying.items()):
            if its < turn - 3:
                self._lost(other)
        self._send(now + 2e-5)

    def _time_out(self, now, number, turn):
        if self.flying.get(number) == turn:
            self._lost(number)
            self._send(now)

    def _lost(self, number):
        del self.flying[number]
        self.again.append(number)
        if number >= self.recover:
            self.cwnd = self.threshold = max(0.7 * self.cwnd, 2)
            self.recover = self.next
