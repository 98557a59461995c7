"""Finds where the two directions of a capture were stamped by different clocks.

A card may stamp what it receives by its own clock, which keeps TAI, while the host stamps what it sends in UTC.
Two taps may disagree as well, and a mirror port may pass small packets sooner.
Answers then seem to come before their cause, or long after.
"""

import numpy as np

from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.slices import Slices
from bwtrace.timing.tcp.fates import NONE, Fates
from bwtrace.timing.tcp.ledger import Ledger
from bwtrace.timing.tcp.stamps import Stamped

_JITTER_NS = 1_000_000  # of one clock, between two queues of a card
_SHORTEST_NS = 10_000  # in which a host answers
_LONGEST_ROUND_TRIP_NS = 5 * 10**9
_FEWEST = 10
_OFTEN = 0.05  # of the ACKs; jitter puts fewer before their segments


def acks_ahead_ns(
    book: Ledger, found: Fates, stamped: Stamped, paths: Slices, handshake_ns: Floats, leaving: Bools
) -> Ints:
    """For each path, how far the ACKs' clock was ahead. `leaving` puts the capture at the sender."""
    segments, acks = book.segments, book.acks
    once = (found.covering != NONE) & (segments.start >= segments.highest) & ~found.replaced
    rows = np.flatnonzero(once & (np.append(acks.number, 0)[found.covering] == segments.end))
    wait_ns, waits = (
        acks.time_ns[found.covering[rows]] - segments.time_ns[rows],
        book.segments_of.joined(paths).among(rows),
    )
    out, is_early = _least(wait_ns, waits), waits.sum(wait_ns < -_SHORTEST_NS) > _FEWEST + _OFTEN * waits.counts
    back = _least(stamped.echo_wait_ns, stamped.echoes.legs.joined(paths))
    # The two waits add up to the round trip on any clocks, but only the place of the capture tells its parts.
    round_trip = np.where(np.isnan(back), np.nan_to_num(handshake_ns), out + back)
    is_odd = is_early | (np.fmin(out, back) <= -_JITTER_NS) | (out >= _LONGEST_ROUND_TRIP_NS)
    is_odd &= (round_trip >= -_JITTER_NS) & (round_trip < _LONGEST_ROUND_TRIP_NS) & ~np.isnan(out)
    return np.where(is_odd, out - np.maximum(round_trip, _SHORTEST_NS) * leaving, 0).astype(np.int64)


def _least(waits_ns: Ints, paths: Slices) -> Floats:
    """A lone one may be of a packet that was missed or reordered."""
    least = paths.min(waits_ns, 0)
    near = paths.sum(waits_ns < paths.spread(least + _JITTER_NS))
    if (doubted := (near == 1) & (least < 0) & (paths.counts >= _FEWEST)).any():
        least = np.where(doubted, paths.quantile(waits_ns, 1 / 20), least)
    return np.where(paths.counts >= _FEWEST, least, np.nan)
