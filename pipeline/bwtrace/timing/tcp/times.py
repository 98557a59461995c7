"""The times of TCP's segments, from one capture anywhere on their path.

The end of the path is the capture itself if the receiver answers at once, and otherwise the acknowledgment.
Its start is the capture if little has queued before it, and otherwise the timestamp option (RFC 7323).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bwtrace.tables.arrays import NO_TIME, Bools, Floats, Ints
from bwtrace.tables.flow_probes import FEEDBACK, PROBE, UNSCALED, FlowProbes, ProbeFields
from bwtrace.tables.slices import Slices
from bwtrace.timing.tcp.clocks import queued_before_capture, ticks_ns, zeros_ns
from bwtrace.timing.tcp.fates import NONE, Fates, fates, missed_copies
from bwtrace.timing.tcp.feedback import feedback
from bwtrace.timing.tcp.header import MERGED, Records
from bwtrace.timing.tcp.ledger import Ledger, Legs, data_legs, ledger
from bwtrace.timing.tcp.missed import with_headers
from bwtrace.timing.tcp.offset import acks_ahead_ns
from bwtrace.timing.tcp.stamps import Stamped, stamps

ACKS, TIMESTAMPS = "acks", "tcp-timestamps"

_AT_ONCE_NS = 300_000
_FEWEST = 10
_OPAQUE = np.dtype((np.void, PROBE.itemsize))  # numpy copies these whole, and not field by field
LONG_WAIT = 0.9  # the quantile
MOSTLY = 0.9  # of a path's segments have timestamps, if those are to time it

# Where the capture lies on a path.
PLACE = np.dtype(
    [
        ("unrouted", np.bool_),  # the data's TTL has not yet fallen
        ("leaving", np.bool_),  # and the ACKs' has
        ("is_known", np.bool_),  # the rest
        ("before_receiver", np.bool_),  # so that ACKs tell the arrivals
        ("at_sender", np.bool_),  # so that the capture tells the departures
        ("is_stamped", np.bool_),
        ("is_answered", np.bool_),  # the capture has ACKs
        ("rtt_ns", np.float64),  # the least, or NaN
    ]
)
# What is known of a leg's sender.
SENDER = np.dtype(
    [
        ("path", np.int64),
        ("handshake_ns", np.float64),
        ("tick_ns", np.int64),
        ("zero_ns", np.int64),
        ("rtt_ns", np.float64),
    ]
)


@dataclass(frozen=True, eq=False)
class Chunk:
    """Headers that are sorted by connection. `senders` and `places` are of all legs and paths in the capture.

    What a chunk learns of these is written into them, and holds for the later chunks of a long leg or path.
    """

    headers: Records
    senders: Records
    places: Records

    @cached_property
    def legs(self) -> Legs:
        """By path."""
        found = data_legs(self.headers)
        order = np.argsort(self.senders["path"][found.number], kind="stable")
        return Legs._make(column[order] for column in found)

    @cached_property
    def paths(self) -> Slices:
        """Of the legs."""
        return Slices.of_runs(self.senders["path"][self.legs.number])

    @cached_property
    def path(self) -> Ints:
        return self.paths.first(self.senders["path"][self.legs.number], 0)

    @cached_property
    def book(self) -> Ledger:
        return ledger(self.headers, self.legs)

    @cached_property
    def found(self) -> Fates:
        segments, _, legs, _ = self.book
        return fates(
            self.book, legs.joined(self.paths), self.headers["signals"][segments.row[legs.starts]] & UNSCALED > 0
        )

    @cached_property
    def stamped(self) -> Stamped:
        return stamps(self.headers, self.legs, len(self.book.segments.row))

    def prepare(self) -> None:
        """Does the work that depends on no other chunk."""
        _ = self.found, self.stamped

    def acks_ahead_ns(self) -> Ints:
        """For each `path`."""
        handshake_ns = _least(self.paths, self.senders["handshake_ns"][self.legs.number])
        return acks_ahead_ns(
            self.book, self.found, self.stamped, self.paths, handshake_ns, self.places["leaving"][self.path]
        )

    def probes(self, own: tuple[int, int]) -> FlowProbes:
        """Of the headers in this span. The rest were borrowed from the neighbouring chunks."""
        (segments, acks, legs, _), found, paths = self.book, self.found, self.paths
        timed = np.flatnonzero(found.ack != NONE)
        acked_ns = acks.time_ns[found.ack[timed]]
        wait_ns, waits = acked_ns - segments.time_ns[timed], legs.among(timed)
        echo_ns = np.where(self.stamped.echo_wait_ns > 0, self.stamped.echo_wait_ns, np.inf)
        to_sender_ns, to_receiver_ns = _least(self.stamped.echoes.legs, echo_ns), waits.min(wait_ns)
        senders = self._senders(to_sender_ns + np.nan_to_num(to_receiver_ns))
        stamp_ns = self._stamp_ns(senders)
        place = self._places(senders, stamp_ns, wait_ns, waits.joined(paths), _least(paths, to_sender_ns))

        at_sender, before = (paths.spread(place[name]) for name in ("at_sender", "before_receiver"))
        is_answered = paths.spread(place["is_answered"])
        send_ns = np.where(legs.spread(at_sender), segments.time_ns, stamp_ns)
        rtt_ns = np.fmin(senders["rtt_ns"], np.where(at_sender, to_receiver_ns, np.nan))
        echo_ns = np.where(np.isnan(to_sender_ns), paths.spread(_least(paths, to_sender_ns)), to_sender_ns)
        # A sender with nothing to send echoes late.
        echo_ns = np.nan_to_num(np.fmin(echo_ns, rtt_ns - np.nan_to_num(to_receiver_ns)))
        # The last moment at which an ACK could pass the capture and yet reach the sender in time. A timestamp lies up
        # to two ticks early. Without one, only a sender's full window matters, and then little has queued.
        left_ns = np.where(
            send_ns == NO_TIME,
            segments.time_ns - legs.spread(np.nan_to_num(rtt_ns).astype(np.int64) - _AT_ONCE_NS),
            send_ns - legs.spread((echo_ns.astype(np.int64) - 2 * senders["tick_ns"]) * ~at_sender),
        )
        missed = missed_copies(segments, found, legs.joined(paths), place["rtt_ns"], paths.max(senders["tick_ns"], 0))

        probes, by_acks = np.zeros(len(send_ns), PROBE), legs.spread(before)
        recv_ns = np.where(by_acks | (self.headers["flags"][segments.row] & MERGED > 0), NO_TIME, segments.time_ns)
        recv_ns[timed] = np.where(by_acks[timed], acked_ns, recv_ns[timed])
        resent = found.seen_before.copy()
        resent[missed] = True
        probes["send_ns"], probes["recv_ns"], probes["seen_ns"] = send_ns, recv_ns, segments.time_ns
        payload, overhead = segments.end - segments.start, self.headers["overhead"][segments.row]
        probes["size"] = payload + overhead
        if found.missed.any():
            probes["missed_bytes"] = with_headers(found.missed, payload, overhead, legs)
        is_placed = legs.spread(at_sender | ~np.isnan(rtt_ns))
        for name, values in zip(FEEDBACK, feedback(self.book, self.headers, left_ns, is_placed), strict=True):
            probes[name] = values
        probes["lost"], probes["resent"] = found.replaced & by_acks, resent
        probes["reported"][timed] = (acks.right > acks.number)[found.ack[timed]]
        probes["pending"] = legs.spread(before & is_answered) & (found.covering == NONE) & ~found.replaced & ~resent
        is_own = (segments.row >= own[0]) & (segments.row < own[1])
        probes, legs = _with_holes(probes, is_own, legs, found, missed)
        floor_ns = np.where(at_sender, np.nan_to_num(rtt_ns, nan=NO_TIME), np.where(before, NO_TIME, 0)).astype(
            np.int64
        )
        floor_ns += senders["tick_ns"] * ~before
        return FlowProbes(
            ProbeFields(probes),
            legs,
            self.legs.number,
            rtt_ns / 1e9,
            floor_ns,
            senders["tick_ns"] * ~at_sender / 1e9,
            before & is_answered,
        )

    def _senders(self, rtt_ns: Floats) -> Records:
        """Of these legs. `rtt_ns` is what their echoes show."""
        own, senders = self.stamped.own, self.senders[self.legs.number]
        is_new = senders["zero_ns"] == NO_TIME
        senders["tick_ns"] = np.where(is_new, ticks_ns(own, self.stamped.echoes, self.paths), senders["tick_ns"])
        zero_ns = zeros_ns(own, senders["tick_ns"], senders["zero_ns"])
        senders["zero_ns"] = np.where(senders["tick_ns"] > 0, zero_ns, NO_TIME)
        senders["rtt_ns"] = np.fmin(np.fmin(senders["rtt_ns"], senders["handshake_ns"]), rtt_ns)
        self.senders[self.legs.number] = senders
        return senders

    def _stamp_ns(self, senders: Records) -> Ints:
        legs, ticks = self.book.segments_of, self.stamped.ticks
        return np.where(ticks == 0, NO_TIME, legs.spread(senders["zero_ns"]) + ticks * legs.spread(senders["tick_ns"]))

    def _places(self, senders: Records, stamp_ns: Ints, wait_ns: Ints, waits: Slices, echo_ns: Floats) -> Records:
        """Of these paths. `waits` are the paths of the waits for an ACK, and `echo_ns` is the least for an echo."""
        segments, paths, new = self.book.segments, self.book.segments_of.joined(self.paths), self.places[self.path]
        tick_ns = self.paths.max(senders["tick_ns"], 0)
        missed = missed_copies(segments, self.found, paths, np.full(len(paths), np.nan), tick_ns)
        # Where all round trips are very short, only a capture before the bottleneck sees the packets that are lost.
        copies = paths.sum(self.found.replaced) - 2 * paths.among(missed).counts
        sees_losses, one_way = copies > _FEWEST, self.book.acks_of.joined(self.paths).counts == 0
        is_far = 20 * waits.sum(wait_ns <= _AT_ONCE_NS) < waits.counts
        before = np.where(new["leaving"], waits.counts > 0, (waits.counts >= _FEWEST) & (sees_losses | is_far))
        is_stamped = (paths.counts >= _FEWEST) & (paths.sum(stamp_ns != NO_TIME) >= MOSTLY * paths.counts)
        at_sender, queued = before & new["unrouted"], np.zeros_like(before)
        if ((before | one_way) & is_stamped).any():
            late_ns = paths.quantile(np.where(stamp_ns == NO_TIME, 0, segments.time_ns - stamp_ns), LONG_WAIT)
            after_ns = np.nan_to_num(waits.quantile(wait_ns, LONG_WAIT) - waits.min(wait_ns))
            duration_ns = paths.max(segments.time_ns, 0) - paths.min(segments.time_ns, 0)
            queued = queued_before_capture(late_ns, after_ns, tick_ns, duration_ns, new["unrouted"])
            is_beyond = ~new["unrouted"] & (echo_ns > waits.min(wait_ns) + 3 * _AT_ONCE_NS)  # the middle of the path
            at_sender = np.where(is_stamped, before & ~queued & ~is_beyond, at_sender)
        # Without ACKs nothing times the path beyond the capture, so one that may lie before the queue is a sender's.
        ahead = one_way & ((copies > _FEWEST * queued) | new["unrouted"] & is_stamped & ~queued | new["leaving"])
        before, at_sender, new["is_answered"] = before | ahead, at_sender | ahead, ~one_way
        new["before_receiver"], new["at_sender"], new["is_stamped"] = before, at_sender, is_stamped
        new["is_known"], new["rtt_ns"] = True, _least(self.paths, senders["rtt_ns"])
        is_new = ~self.places["is_known"][self.path]
        self.places[self.path[is_new]] = new[is_new]
        return self.places[self.path]


def _least(parts: Slices, values: Floats) -> Floats:
    least = parts.min(np.nan_to_num(values, nan=np.inf, posinf=np.inf))
    return np.where(np.isinf(least), np.nan, least)


def _with_holes(probes: Records, is_own: Bools, legs: Slices, found: Fates, missed: Ints) -> tuple[Records, Slices]:
    """With the copies that were lost before the capture, and with late segments where they were sent.

    A late one was sent before the one that overtook it. A lost one mostly ended a burst, so it is put right after
    the last that came before its hole.
    """
    late = np.flatnonzero(found.ahead != NONE)
    if not len(late) and is_own.all():
        return probes, legs
    ahead = found.ahead[missed]
    first_copies = probes.take(ahead - ~legs.is_first[ahead])
    first_copies["signals"], first_copies["missed_bytes"] = first_copies["signals"] & UNSCALED, 0
    first_copies["size"], first_copies["recv_ns"] = probes["size"][missed], NO_TIME
    first_copies["lost"], first_copies["unseen"], first_copies["resent"], first_copies["pending"] = (
        True,
        True,
        False,
        False,
    )
    place, late = 2 * np.arange(len(probes)), np.setdiff1d(late, missed)
    place[late] = 2 * found.ahead[late] - 1 + legs.is_first[found.ahead[late]]
    place = np.append(place, 2 * ahead - 1 + 2 * legs.is_first[ahead])
    kept = np.flatnonzero(np.append(is_own, is_own[ahead - ~legs.is_first[ahead]]))
    order = kept[np.argsort(place[kept], kind="stable")]
    placed, holes = probes.view(_OPAQUE).take(order, mode="clip"), np.flatnonzero(order >= len(probes))
    placed[holes] = first_copies.view(_OPAQUE)[order[holes] - len(probes)]
    return placed.view(PROBE), Slices(np.searchsorted(place[order], 2 * legs.edges))
