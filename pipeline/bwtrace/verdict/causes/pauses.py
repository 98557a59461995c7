"""Puts each pause between two segments down to one cause.

This follows Zhang, Breslau, Paxson and Shenker, On the Characteristics and Origins of Internet Flow Rates, 2002.
"""

from typing import NamedTuple, get_args

import numpy as np

from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.result import Restraint

RESTRAINTS: tuple[Restraint, ...] = get_args(Restraint)
PATH, POLICER, RECEIVER, APPLICATION, SENDER = range(len(RESTRAINTS))

_FULL = 0.85  # of the window; a sender waits for room for a whole batch of segments
_LONG_PAUSE = 1.5  # round trips
_DEEP = 0.25  # of the round trip; a window that keeps such a queue standing does not set the rate


class Pauses(NamedTuple):
    """Each follows a segment, and has that one's figures."""

    length_s: Floats
    delay_s: Floats
    queue_s: Floats  # the same, where that is known to be a queue's and not a receiver's wait
    window_share: Floats
    is_short: Bools  # the segment was less than full
    lost: Bools
    after_loss: Bools  # any so far
    ends_in_resending: Bools
    rtt_s: Floats | float
    noise_s: Floats | float  # a shorter delay may be no queue at all


def restraints(pauses: Pauses, policed: bool = False) -> Ints:
    """Positions in `RESTRAINTS`. The first rule that holds decides."""
    length_s, delay_s, queue_s, window_share, short, lost, after_loss, resent, rtt_s, noise_s = pauses
    idle = length_s > _LONG_PAUSE * (rtt_s + delay_s) + noise_s  # all was acknowledged, or lost, long before
    rules = [
        ((window_share >= _FULL) & (idle | (queue_s < noise_s + _DEEP * rtt_s)) & ~resent, RECEIVER),
        (resent | lost, POLICER if policed else PATH),
        (idle & (short | ~(after_loss & policed)), APPLICATION),
        (after_loss & policed, POLICER),
        (delay_s > noise_s, PATH),
        (short, APPLICATION),
        (after_loss, PATH),
    ]
    return np.select([holds for holds, _ in rules], [np.int8(cause) for _, cause in rules], np.int8(SENDER))
