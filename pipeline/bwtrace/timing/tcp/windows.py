"""How much of the receiver's window a sender used."""

import numpy as np

from bwtrace.runtime.compiled import kernel
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.timing.tcp.header import Records
from bwtrace.timing.tcp.ledger import Ledger


def window_shares(book: Ledger, headers: Records, left_ns: Ints) -> Floats:
    """`left_ns` is when an ACK would have had to pass the capture for the sender to have it in time."""
    segments, acks, known = book.segments, book.acks, np.empty(len(left_ns), np.int64)
    _latest(acks.time_ns, book.acks_of.edges, left_ns, book.segments_of.edges, known)
    flight = np.maximum(segments.end, segments.highest) - np.append(acks.number, 0)[known]
    return np.asarray((flight / np.append(headers["window"][acks.row].clip(1), np.nan)[known]).clip(0, 1))


@kernel
def _latest(ack_ns: Ints, ack_edges: Ints, left_ns: Ints, edges: Ints, known: Ints) -> None:
    """The last ACK of its leg by each of those times, or -1. The times mostly rise."""
    for leg in range(len(edges) - 1):
        first = at = ack_edges[leg]
        for k in range(edges[leg], edges[leg + 1]):
            low, high = first, ack_edges[leg + 1]
            if at == first or ack_ns[at - 1] <= left_ns[k]:
                low = at
                if at + 2 < high and ack_ns[at + 2] > left_ns[k]:
                    high = at + 2
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if ack_ns[middle] <= left_ns[k] else (low, middle)
            at = low
            known[k] = at - 1 if at > first else -1
