"""The bytes that a capture lacks. TCP fills every hole in its numbers, so one that stays was filled unseen."""

import numpy as np

from bwtrace.tables.arrays import Bools, Ints
from bwtrace.tables.slices import Slices

REPAIR_NS = 500_000_000  # within which a sender mostly fills a hole

_REPAIR = 64  # segments
_MOST_BYTES = 2**32 - 1


def holes(start: Ints, end: Ints, by_number: Ints) -> tuple[Ints, Ints, Ints]:
    """The segment that first passed each, and its two edges. The numbers of two legs lie further apart than any."""
    reached, start = np.maximum.accumulate(end[by_number])[:-1], start[by_number][1:]
    at = np.flatnonzero((start > reached) & (start - reached < 2**31))
    passed = np.minimum.accumulate(by_number[::-1])[::-1][at + 1] if len(at) else at
    return passed, reached[at], start[at]


def missed_payload(passed: Ints, size: Ints, time_ns: Ints, legs: Slices, began_unseen: Bools) -> Ints:
    """Before each segment, from the `holes` that are sure to have been filled.

    A capture that begins during a repair has holes at its start, whose bytes passed before its time.
    """
    leg, missed = legs.part_of(passed), np.zeros(len(time_ns), np.int64)
    first = legs.starts[leg]
    is_later = (passed - first > np.minimum(legs.counts[leg] / 2, _REPAIR)) | (
        time_ns[passed] - time_ns[first] > REPAIR_NS
    )
    np.add.at(missed, passed, size * ((passed > first) & (np.isin(leg, leg[is_later]) | ~began_unseen[leg])))
    return missed


def with_headers(missed: Ints, payload: Ints, overhead: Ints, legs: Slices) -> Ints:
    """As IP bytes, had they been in full segments."""
    return np.asarray((missed - (-missed // legs.spread(legs.max(payload, 1))) * overhead).clip(max=_MOST_BYTES))
