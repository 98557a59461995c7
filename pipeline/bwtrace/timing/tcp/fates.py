"""What became of each segment: which were sent again, which copies were lost, and which ACK reports which arrival."""

from typing import NamedTuple

import numpy as np

from bwtrace.runtime.compiled import kernel
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.slices import Slices
from bwtrace.timing.tcp.ledger import Ledger, Segments, difference
from bwtrace.timing.tcp.missed import REPAIR_NS, holes, missed_payload

NONE = -1
_LONGEST_WAIT_NS = 60 * 10**9
_SOONEST = 0.7  # of the least wait for an ACK; a quicker one answers an earlier copy
_REORDERING_NS = 3_000_000  # where the round trip is not known, as Wireshark allows
_MOST_COPIES = 64


class Fates(NamedTuple):
    """For each of the `Segments`."""

    ack: Ints  # the one that its arrival set off, or NONE: an ACK times only the last of the segments that it covers
    covering: Ints  # the first ACK that covers it, or NONE
    seen_before: Bools
    replaced: Bools  # it was lost after the capture
    ahead: Ints  # if it fills a hole, the segment that came in its place; or NONE
    missed: Ints  # bytes of data just before it, which arrived though the capture lacks them


def fates(book: Ledger, paths: Slices, began_unseen: Bools) -> Fates:
    """`paths` are those of the segments, and the other is by leg."""
    segments, acks = book.segments, book.acks
    behind = segments.start < segments.highest
    by_number = np.argsort(segments.start, kind="stable") if behind.any() else np.arange(len(behind))
    covering = _covering(book, by_number)
    wait_ns = np.append(acks.time_ns, 0)[covering] - segments.time_ns
    timed = (covering != NONE) & (wait_ns >= 0) & (wait_ns < _LONGEST_WAIT_NS)
    # A capture that begins during a repair has copies of segments that it never saw, and ACKs that reach beyond them.
    unsure = np.flatnonzero(timed & ((segments.start > segments.highest) | book.segments_of.is_first))
    timed[unsure] = acks.number[covering[unsure]] <= segments.end[unsure]
    missed = _missed(book, by_number, began_unseen)
    if missed.any():
        timed &= _surely_set_off(book, covering) | book.segments_of.spread(book.segments_of.sum(missed) == 0)
    seen_before, replaced, ahead = np.zeros_like(behind), np.zeros_like(behind), np.full(len(behind), NONE)
    if behind.any():
        needless, again = np.zeros_like(behind), np.flatnonzero(behind & (covering != NONE))
        least_ns = paths.min(np.where(timed & ~behind, wait_ns, np.inf))[paths.part_of(again)]
        needless[again] = _answers_earlier_copy(book, again, covering[again], least_ns)
        twice = np.flatnonzero(acks.twice)
        spans = np.searchsorted(segments.start[by_number], [acks.left[twice], acks.right[twice]])
        _came_twice(segments, by_number, spans, acks.time_ns[twice], reported := np.zeros_like(behind))
        needless |= reported
        compare_copies(segments.start, segments.end, by_number, needless, seen_before, replaced)
        timed &= ~replaced & ~(needless & seen_before)
        ahead[by_number] = np.minimum.accumulate(by_number[::-1])[::-1]
        ahead[~behind | seen_before] = NONE
    last_covered, ack = np.full(len(acks.number), NONE), np.full(len(behind), NONE)
    last_covered[covering[timed]] = np.flatnonzero(timed)
    ack[last_covered[last_covered != NONE]] = np.flatnonzero(last_covered != NONE)
    return Fates(ack, covering, seen_before, replaced, ahead, missed)


def _missed(book: Ledger, by_number: Ints, began_unseen: Bools) -> Ints:
    """The holes that were acknowledged; or, in a capture without ACKs, that the sender left far behind."""
    segments, acks, legs, acks_of = book
    passed, left, right = holes(segments.start, segments.end, by_number)
    leg, last = legs.part_of(passed), legs.edges[1:] - 1
    is_old = segments.time_ns[last][leg] - segments.time_ns[passed] > REPAIR_NS
    reached = np.where(acks_of.counts[leg], acks_of.last(acks.number, 0)[leg], segments.start[last][leg] * is_old)
    settled_ns = acks_of.min(np.where(acks.right > acks.number, 2**63 - 1, acks.time_ns), 0)  # the first without SACK
    filled = (right <= reached) & ~(began_unseen[leg] & (segments.time_ns[passed] < settled_ns[leg]))
    return missed_payload(passed[filled], (right - left)[filled], segments.time_ns, legs, began_unseen)


def _surely_set_off(book: Ledger, covering: Ints) -> Bools:
    """Where packets are missing, an ACK may answer a later segment, or a later copy, that the capture lacks."""
    segments, acks = book.segments, book.acks
    number, right, echo = (np.append(column, 0)[covering] for column in (acks.number, acks.right, acks.echo))
    rank = np.where(covering == NONE, len(acks.number), covering)
    is_overtaken = np.minimum.accumulate(rank[::-1])[::-1] < rank
    is_later = (number >= segments.end) & (echo != 0) & (difference(echo, segments.tsval) > 0)
    return np.asarray(((number == segments.end) | (right == segments.end)) & ~is_overtaken & ~is_later)


def _covering(book: Ledger, by_number: Ints) -> Ints:
    """The first ACK that covers each segment, by its number or by its SACK block."""
    (segments, acks), first = book[:2], book.acks_of.spread(book.segments_of.starts)
    start, end = segments.start[by_number], segments.end[by_number]
    blocks, left = np.flatnonzero(acks.right > acks.number), first.copy()
    left[blocks] = np.searchsorted(start, acks.left[blocks])
    found, covering = np.full((2, len(start)), NONE)
    _cover(end, first, acks.number, left, acks.right, np.arange(len(start) + 1), found)
    covering[by_number] = found
    return np.asarray(covering)


@kernel
def _cover(end: Ints, first: Ints, number: Ints, left: Ints, right: Ints, skip: Ints, found: Ints) -> None:
    """Segments are in order of their numbers. `skip` leads past those that are covered already."""
    for ack in range(len(number)):
        for at, edge in ((first[ack], number[ack]), (left[ack], right[ack])):
            while True:
                while skip[at] != at:
                    skip[at] = skip[skip[at]]
                    at = skip[at]
                if at == len(end) or end[at] > edge:
                    break
                found[at], skip[at] = ack, at + 1


def _answers_earlier_copy(book: Ledger, rows: Ints, ack: Ints, least_wait_ns: Floats) -> Bools:
    """The ACK came too soon, or echoes an older timestamp (Ludwig and Katz, The Eifel Algorithm, 2000)."""
    segments, acks = book.segments, book.acks
    echo, tsval, cumulative = acks.echo[ack], segments.tsval[rows], acks.number[ack] >= segments.end[rows]
    older = cumulative & (echo != 0) & (tsval != 0) & (difference(echo, tsval) < 0)
    too_soon = acks.time_ns[ack] - segments.time_ns[rows] < _SOONEST * least_wait_ns
    return np.asarray((older | too_soon) & np.isfinite(least_wait_ns))


@kernel
def _came_twice(segments: Segments, by_number: Ints, spans: Ints, reported_ns: Ints, found: Bools) -> None:
    """Each report of a duplicate is of the last copy that was sent before it, and that no other report is of."""
    for k in range(len(reported_ns)):
        start = -1
        for at in range(min(spans[1, k], spans[0, k] + 4 * _MOST_COPIES) - 1, spans[0, k] - 1, -1):
            row = by_number[at]
            if segments.time_ns[row] <= reported_ns[k] and segments.start[row] != start and not found[row]:
                found[row], start = segments.start[row] < segments.highest[row], segments.start[row]


@kernel
def compare_copies(start: Ints, end: Ints, by_number: Ints, needless: Bools, seen: Bools, replaced: Bools) -> None:
    """Copies are segments that overlap, since a sender may cut its data anew."""
    for k in range(len(by_number)):
        for other in range(k + 1, min(k + _MOST_COPIES, len(by_number))):
            one, two = by_number[k], by_number[other]
            if start[two] >= end[one]:
                break
            seen[max(one, two)] = True
            replaced[min(one, two)] |= not needless[max(one, two)]


def missed_copies(segments: Segments, found: Fates, paths: Slices, rtt_ns: Floats) -> Ints:
    """The segments of which an earlier copy was lost before the capture. `rtt_ns` is each path's, or NaN.

    One that fills a hole was sent again, unless it was sent before the one that overtook it.
    """
    rows = np.flatnonzero(found.ahead != NONE)
    soonest_ns, ahead = np.nan_to_num(_SOONEST * rtt_ns, nan=_REORDERING_NS)[paths.part_of(rows)], found.ahead[rows]
    ticks = difference(segments.tsval[rows], segments.tsval[ahead])
    return rows[np.where(ticks == 0, segments.time_ns[rows] - segments.time_ns[ahead] > soonest_ns, ticks > 0)]
