"""Each leg's timestamps (RFC 7323), and those of its ACKs that it echoed."""

from typing import NamedTuple

import numpy as np

from bwtrace.runtime.compiled import kernel
from bwtrace.tables.arrays import Ints
from bwtrace.tables.slices import Slices
from bwtrace.timing.tcp.header import Records, ahead_of
from bwtrace.timing.tcp.ledger import Legs


class Stamps(NamedTuple):
    """By leg and then by time. The counter does not wrap within a leg."""

    time_ns: Ints
    ticks: Ints
    legs: Slices


class Stamped(NamedTuple):
    own: Stamps  # the first packet with each new value
    echoes: Stamps  # the time of an ACK, and the value in the first packet that echoes it
    echo_wait_ns: Ints  # from the one to the other
    ticks: Ints  # of each segment; one that has none gets the last before it


def stamps(headers: Records, legs: Legs, segments: int) -> Stamped:
    own, echoes, ticks = (
        np.empty((2, len(headers)), np.int64),
        np.empty((3, len(headers)), np.int64),
        np.empty(segments, np.int64),
    )
    edges = np.zeros((2, len(legs.number) + 1), np.int64)
    _read(headers, legs, own, echoes, ticks, edges)
    own, echoes = own[:, : edges[0, -1]], echoes[:, : edges[1, -1]]
    return Stamped(
        Stamps(own[0], own[1], Slices(edges[0])), Stamps(echoes[0], echoes[1], Slices(edges[1])), echoes[2], ticks
    )


@kernel
def _read(headers: Records, legs: Legs, own: Ints, echoes: Ints, of_segments: Ints, edges: Ints) -> None:
    segments = values = echoed = 0
    for k in range(len(legs.number)):
        leg, stop, ack = legs.number[k], legs.stop[k], legs.start[k]
        ticks = echo = 0
        for row in range(legs.start[k], stop):
            header = headers[row]
            if header.leg != leg:
                continue
            if header.tsval and (values == edges[0, k] or ahead_of(header.tsval, ticks)):
                ticks += ahead_of(header.tsval, ticks) if values > edges[0, k] else int(np.int64(header.tsval))
                own[0, values], own[1, values] = header.time_ns, ticks
                values += 1
            if header.data:
                of_segments[segments] = ticks
                segments += 1
            if header.tsecr and header.tsecr != echo and (not echo or ahead_of(header.tsecr, echo) > 0):
                echo = int(np.int64(header.tsecr))
                while ack < stop and (
                    headers[ack].leg == leg or not headers[ack].tsval or ahead_of(headers[ack].tsval, echo) < 0
                ):
                    ack += 1
                if ack < stop and headers[ack].tsval == echo:
                    echoes[0, echoed], echoes[1, echoed] = headers[ack].time_ns, ticks
                    echoes[2, echoed] = header.time_ns - headers[ack].time_ns
                    echoed += 1
        edges[0, k + 1], edges[1, k + 1] = values, echoed
