"""Lists each leg's segments, and the ACKs that answered them, with numbers that do not wrap."""

from typing import NamedTuple

import numpy as np

from bwtrace.runtime.compiled import kernel
from bwtrace.tables.arrays import Ints
from bwtrace.tables.slices import Slices
from bwtrace.timing.tcp.connections import LEAP
from bwtrace.timing.tcp.header import ACK, TWICE, Records, ahead_of

APART = 2**33  # the numbers of two legs


class Legs(NamedTuple):
    """Those to be listed, and where the headers of each one's connection lie."""

    number: Ints
    start: Ints
    stop: Ints


class Segments(NamedTuple):
    """By leg and then by time."""

    row: Ints  # among the headers
    time_ns: Ints
    start: Ints
    end: Ints
    highest: Ints  # how far the numbers had come before
    tsval: Ints  # 0 if it has none


class Acks(NamedTuple):
    """In the same order. One that has no SACK block has an empty one."""

    row: Ints
    time_ns: Ints
    number: Ints
    echo: Ints  # 0 if it has none
    left: Ints
    right: Ints
    twice: Ints  # 1 if the block reports bytes that had come before (RFC 2883)


class Ledger(NamedTuple):
    segments: Segments
    acks: Acks
    segments_of: Slices  # each leg
    acks_of: Slices


def data_legs(headers: Records) -> Legs:
    """Those that carried data, of headers that are sorted by connection."""
    connections = Slices.of_runs(headers["leg"] >> 1)
    sides = connections.max(np.where(headers["data"] > 0, headers["leg"] & 1, -1).astype(np.int8), 0)
    firsts = connections.max((headers["data"] > 0) & (headers["leg"] & 1 == 0), False)
    which, side = np.nonzero(np.column_stack([firsts, sides == 1]))
    start, stop = connections.edges[which], connections.edges[which + 1]
    return Legs((headers["leg"][start] & ~np.uint32(1)) + side, start, stop)


def ledger(headers: Records, legs: Legs) -> Ledger:
    columns = np.empty((13, len(headers)), np.int64)
    segments, acks = Segments._make(columns[:6]), Acks._make(columns[6:])
    segment_edges, ack_edges = np.zeros((2, len(legs.number) + 1), np.int64)
    _list(headers, legs, segments, acks, segment_edges, ack_edges)
    return Ledger(
        Segments._make(column[: segment_edges[-1]] for column in segments),
        Acks._make(column[: ack_edges[-1]] for column in acks),
        Slices(segment_edges),
        Slices(ack_edges),
    )


@kernel
def _list(headers: Records, legs: Legs, segments: Segments, acks: Acks, segment_edges: Ints, ack_edges: Ints) -> None:
    sent = answered = highest = 0
    for k in range(len(legs.number)):
        first = legs.start[k]
        while headers[first].leg != legs.number[k] or not headers[first].data:
            first += 1
        start = number = highest = highest + APART
        seq = ack = headers[first].seq
        for row in range(legs.start[k], legs.stop[k]):
            header = headers[row]
            if header.leg == legs.number[k]:
                if header.data:
                    start, seq = start + ahead_of(header.seq, seq), header.seq
                    segments.row[sent], segments.time_ns[sent], segments.tsval[sent] = row, header.time_ns, header.tsval
                    segments.start[sent], segments.end[sent], segments.highest[sent] = (
                        start,
                        start + header.data,
                        highest,
                    )
                    sent, highest = sent + 1, max(highest, start + header.data)
            elif header.flags & ACK and abs(ahead_of(header.ack, ack)) < LEAP:
                step, has_block = ahead_of(header.ack, ack), (header.left | header.right) != 0
                number, ack = number + step, header.ack
                acks.row[answered], acks.time_ns[answered] = row, header.time_ns
                acks.number[answered], acks.echo[answered] = number, header.tsecr
                acks.left[answered] = number + ahead_of(header.left, ack) * has_block
                acks.right[answered] = number + ahead_of(header.right, ack) * has_block
                acks.twice[answered] = has_block and (acks.right[answered] <= number or header.flags & TWICE != 0)
                answered += 1
        segment_edges[k + 1], ack_edges[k + 1] = sent, answered


def difference(later: Ints, earlier: Ints) -> Ints:
    """Between 32-bit counters."""
    return (later - earlier).astype(np.int32)
