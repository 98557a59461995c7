"""What a sender had heard from its receiver when it sent each segment."""

import numpy as np

from bwtrace.runtime.compiled import kernel
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.flow_probes import UNSCALED
from bwtrace.timing.tcp.header import Records
from bwtrace.timing.tcp.ledger import Ledger

_FULLEST = 0.98  # a quantile; a few segments are held against the wrong ACK
_BEYOND = 1.001  # of a window; likewise


def feedback(book: Ledger, headers: Records, left_ns: Ints, is_placed: Bools) -> tuple[Floats, Ints, Floats, Ints]:
    """As `FEEDBACK` lists it. `left_ns` is when an ACK would have had to pass the capture for the sender to have it in
    time, if the segment `is_placed`."""
    (segments, acks, legs, _), known = book, np.empty(len(left_ns), np.int64)
    _latest(acks.time_ns, book.acks_of.edges, left_ns, legs.edges, known)
    known[~is_placed], signals = -1, headers["signals"][segments.row]
    flight = (np.maximum(segments.end, segments.highest) - np.append(acks.number, 2**62)[known]).clip(0)
    share = flight / np.append(headers["window"][acks.row].clip(1), np.nan)[known]
    if (unscaled := legs.last(signals, 0) & UNSCALED > 0).any():
        fullest = legs.quantile(np.where(share < flight, share, 0), _FULLEST) / _BEYOND
        share /= legs.spread(2 ** (np.ceil(np.log2(np.fmax(fullest, 1))) * unscaled))
    heard_s = np.where(known < 0, np.nan, (left_ns - np.append(acks.time_ns, 0)[known]) / 1e9)
    return share.clip(0, 1), flight, heard_s, signals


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
