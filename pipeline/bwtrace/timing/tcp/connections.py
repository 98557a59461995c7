"""Tells a capture's TCP connections apart as their packets come, and notes what each handshake said.

A leg is one direction of one connection. Its number is twice the connection's, plus its side.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.read.captures.network import CAME_TWICE, SCALE_CUT_OFF
from bwtrace.runtime.compiled import helper, kernel
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.flow_probes import ASKED, CLOSED, MARKED, UNSCALED
from bwtrace.tables.schemas import PAYLOAD_WORDS
from bwtrace.timing.tcp.header import ACK, FIN, HEADER, MERGED, RST, SYN, TWICE, Records, ahead_of

LEAP = 2**30  # no window is this large

_LEG = np.dtype(
    [
        *((name, np.int64) for name in ("flow", "packets", "opens", "syns", "plain", "opened_ns", "handshake_ns")),
        *(
            (name, np.int64)
            for name in ("first_seq", "first_data", "has_closed", "sent", "highest", "scale", "is_cut", "acked")
        ),
        *((name, np.int64) for name in ("last_ns", "said", "ecn_bits", "counts_marks", "least_scale")),
        ("window", np.float64),
    ]
)


class Columns(NamedTuple):
    """Of some packets."""

    flow: Ints
    time_ns: Ints
    size: Ints
    payload: Ints
    captured: Ints
    merged: Bools
    words: tuple[Ints, ...]

    @classmethod
    def of(cls, packets: pl.DataFrame) -> "Columns":
        def column(name: str) -> Ints:
            values = packets[name].to_numpy()
            values.flags.writeable = False  # so that a copy and a view are one type to the kernel
            return values

        merged = packets["merged"].to_numpy(writable=True) if "merged" in packets else np.zeros(len(packets), np.bool_)
        names = ("flow", "time_ns", "ip_size", "payload_size", "payload_captured")
        flow, time_ns, size, payload, captured = map(column, names)
        return cls(
            flow, time_ns, size, payload, captured, merged, tuple(column(w).view(np.int64) for w in PAYLOAD_WORDS)
        )


class Followed(NamedTuple):
    """For each packet."""

    conversation: Ints  # -1 if it is of none; its other values then mean nothing
    headers: Records
    window_share: Floats  # these three as a sender at the capture would have them
    flight_bytes: Ints
    heard_s: Floats


class Connections:
    """A conversation is a flow and its reply. It holds several connections if its ports were used again."""

    def __init__(self, conversation: Ints, side: Ints) -> None:
        """Both are by flow. A flow whose conversation is -1 is left out."""
        self._place = np.where(conversation < 0, -1, 2 * conversation.astype(np.int64) + side)
        self._latest = np.arange(conversation.max(initial=-1) + 1, dtype=np.int64)
        self._count = len(self._latest)
        self._legs = np.zeros(2 * self._count + 2, _LEG)

    def follow(self, packets: Columns) -> Followed:
        """The next packets of the capture."""
        count, done = len(packets.flow), 0
        found = Followed._make(np.empty(count, kind) for kind in (np.int64, HEADER, np.float32, np.uint32, np.float32))
        while done < count:
            done, self._count = _follow(packets, done, self._place, self._latest, self._legs, self._count, found)
            if done < count:
                self._legs = np.append(self._legs, np.zeros_like(self._legs))
        return found

    @property
    def legs(self) -> Records:
        """Each has its `flow` and its `packets`."""
        return self._legs[: 2 * self._count]

    def flow_numbers(self) -> Ints:
        """For each leg. One whose ports were used before gets a number that no flow has."""
        numbers, reused = self.legs["flow"].astype(np.uint32), self._count - len(self._latest)
        numbers[2 * len(self._latest) :] = len(self._place) + np.arange(2 * reused)
        return np.asarray(numbers)

    def handshakes_ns(self) -> Floats:
        """For each leg, or NaN. The opener's SYN and its next packet are a round trip apart, wherever they are seen."""
        both = self.legs["handshake_ns"].reshape(-1, 2).max(axis=1, initial=0).repeat(2)
        return np.where(both > 0, both, np.nan)


@kernel
def _follow(
    packets: Columns, start: int, places: Ints, latest: Ints, legs: Records, count: int, found: Followed
) -> tuple[int, int]:
    """Until `legs` is full. Returns how far it came, and the number of connections."""
    for row in range(start, len(packets.flow)):
        place = places[packets.flow[row]]
        found.conversation[row], found.flight_bytes[row], found.headers[row].signals = place >> 1, 0, 0
        found.window_share[row] = found.heard_s[row] = np.nan
        if place < 0:
            continue
        numbers, bits, stamps = packets.words[0][row], packets.words[1][row], packets.words[2][row]
        seq, flags, window = numbers >> 32 & 0xFFFFFFFF, bits >> 48 & 0xFF, float(bits >> 32 & 0xFFFF)
        time_ns, data = packets.time_ns[row], np.int64(packets.payload[row]) * (packets.captured[row] >= 12)
        number = 2 * latest[place >> 1] + (place & 1)
        leg, other = legs[number], legs[number ^ 1]
        if flags & SYN:
            repeats = leg.syns > 0 and seq == leg.first_seq and (flags & ACK != 0 or not leg.plain)
            answers = flags & ACK != 0 and other.syns > 0 and not other.plain
            reopens = leg.packets > 0 and not (repeats or answers)
        else:
            restarts = leg.has_closed != 0 and seq == leg.first_data and ahead_of(other.acked, seq + data) > 0
            reopens = data > 0 and leg.sent > 0 and (restarts or abs(ahead_of(seq, leg.highest)) > LEAP)
        if reopens:
            if 2 * count == len(legs):
                return row, count
            latest[place >> 1], number, count = count, 2 * count + (place & 1), count + 1
            leg, other = legs[number], legs[number ^ 1]

        leg.flow, leg.packets = packets.flow[row], leg.packets + 1
        if flags & SYN:
            leg.syns, leg.first_seq, leg.opened_ns, leg.scale = leg.syns + 1, seq, time_ns, min(bits & 0xFF, 15) - 1
            leg.opens, leg.is_cut, seq = not flags & ACK, bits & SCALE_CUT_OFF, seq + 1
        else:
            if leg.opens and leg.syns == 1 and not leg.plain and flags & ACK:
                leg.handshake_ns = time_ns - leg.opened_ns
            leg.plain += 1
            # Both hosts must have offered a scale, and the second does only if the first has.
            is_scaled = leg.scale > 0 and (not leg.opens or (other.syns > 0 and other.scale >= 0))
            window = window * (1 << leg.scale * is_scaled)
            leg.said |= _said(leg, bits)
        leg.said, leg.last_ns = leg.said | ASKED * (data > 0 or flags & SYN != 0), time_ns
        if flags & (FIN | RST):
            leg.has_closed = other.has_closed = 1
        if flags & ACK:
            leg.acked, leg.window = numbers & 0xFFFFFFFF, max(window, 1.0)
        if data:
            leg.highest = seq + data if not leg.sent or ahead_of(seq + data, leg.highest) > 0 else leg.highest
            leg.first_data, leg.sent = leg.first_data if leg.sent else seq, leg.sent + data
            is_unscaled = (
                not other.syns or other.is_cut != 0 or (other.opens != 0 and (leg.is_cut != 0 or not leg.syns))
            )
            found.headers[row].signals, other.said = other.said | UNSCALED * is_unscaled, 0
            if other.window > 0:
                flight = max(ahead_of(leg.highest, other.acked), 0)
                while is_unscaled and other.window > 1 and flight > other.window * (1 << other.least_scale):
                    other.least_scale += 1
                found.window_share[row] = min(flight / other.window / (1 << other.least_scale), 1.0)
                found.flight_bytes[row], found.heard_s[row] = flight, (time_ns - other.last_ns) / 1e9

        header, block = found.headers[row], packets.words[3][row]
        header.time_ns, header.seq, header.ack, header.leg = time_ns, seq & 0xFFFFFFFF, numbers & 0xFFFFFFFF, number
        header.tsval, header.tsecr = stamps >> 32 & 0xFFFFFFFF, stamps & 0xFFFFFFFF
        header.left, header.right = block >> 32 & 0xFFFFFFFF, block & 0xFFFFFFFF
        header.data, header.overhead, header.window = data, np.int64(packets.size[row]) - data, window
        header.flags = flags & ~(MERGED | TWICE) | MERGED * packets.merged[row] | TWICE * (bits & CAME_TWICE != 0)
    return len(packets.flow), count


@helper
def _said(leg: Records, bits: int) -> int:
    """Classic ECN reports a mark by raising the lowest of three flags. Accurate ECN counts marks in all three."""
    before, leg.ecn_bits = leg.ecn_bits, bits >> 54 & 7
    is_marked = leg.ecn_bits != before if leg.counts_marks else leg.ecn_bits & ~before & 5 == 1
    leg.counts_marks |= leg.ecn_bits >> 2
    closes = leg.window > 1 and bits >> 32 & 0xFFFF == 0 and bits >> 48 & (ACK | RST) == ACK
    return int(MARKED * is_marked + CLOSED * closes)
