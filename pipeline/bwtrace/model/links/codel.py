"""A FIFO that drops early: CoDel (Nichols and Jacobson, Controlling Queue Delay, 2012; RFC 8289)."""

import math

import numpy as np

from bwtrace.runtime.compiled import kernel
from bwtrace.tables.arrays import Floats, Ints

_TARGET_S, _INTERVAL_S = 0.005, 0.1
_REMEMBERED = 16  # intervals for which the last rate of drops is taken up again
_FULL_PACKET_BYTES = 1500


class CoDel:
    """Once packets have waited over the target for a whole interval, it drops them at an ever faster beat."""

    def __init__(self, capacity_bps: float, limit: int) -> None:
        self._seconds_per_byte = 8 / capacity_bps
        self._dequeued = np.full(max(limit, 1), -np.inf)  # a ring of the last packets accepted
        self._oldest = 0
        self._state = np.array([-np.inf, np.inf, -np.inf, 0.0, 0.0, 0.0])

    def serve(self, arrival_s: Floats, sizes: Ints) -> Floats:
        leaves, service = np.empty(len(arrival_s)), np.multiply(sizes, self._seconds_per_byte)
        # A queue of one packet is never too long, however slow the link.
        target_s = max(_TARGET_S, 2 * _FULL_PACKET_BYTES * self._seconds_per_byte)
        self._oldest = _serve(arrival_s, service, target_s, self._dequeued, self._oldest, self._state, leaves)
        return leaves


@kernel
def _serve(
    arrival: Floats, service: Floats, target: float, ring: Floats, oldest: int, state: Floats, leaves: Floats
) -> int:
    free_at, may_drop_at, next_drop = state[0], state[1], state[2]
    drops, drops_at_start, dropping = state[3], state[4], state[5] > 0
    for i in range(len(arrival)):
        leaves[i] = np.nan
        if ring[oldest] > arrival[i]:
            continue
        now = max(free_at, arrival[i])
        ring[oldest], oldest = now, (oldest + 1) % len(ring)
        may_drop_at = math.inf if now - arrival[i] < target else min(may_drop_at, now + _INTERVAL_S)
        if now < may_drop_at:
            dropping = False
        elif not dropping:
            recent = now - next_drop < _REMEMBERED * _INTERVAL_S
            drops = drops_at_start = max(drops - drops_at_start, 1.0) if recent else 1.0
            dropping, next_drop = True, now + _INTERVAL_S / math.sqrt(drops)
            continue
        elif now >= next_drop:
            drops += 1
            next_drop += _INTERVAL_S / math.sqrt(drops)
            continue
        leaves[i] = free_at = now + service[i]
    state[0], state[1], state[2] = free_at, may_drop_at, next_drop
    state[3], state[4], state[5] = drops, drops_at_start, dropping
    return oldest
