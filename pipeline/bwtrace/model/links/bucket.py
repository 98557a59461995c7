"""A token bucket: a shaper, which queues what it has no tokens for, or a policer, which drops it."""

import numpy as np

from bwtrace.model.links.fifo import Queue
from bwtrace.runtime.compiled import kernel
from bwtrace.tables.arrays import Floats, Ints

_PORT_QUEUE = 100_000


class TokenBucket:
    """Earns tokens at `rate_bps`, keeps up to `burst_bytes` of them, and feeds a port of `peak_bps`.

    Up to `limit` packets wait for tokens; a policer has a limit of 0.
    """

    def __init__(self, rate_bps: float, burst_bytes: float, peak_bps: float, limit: int) -> None:
        self._seconds_per_byte = 8 / rate_bps
        self._credit_s = burst_bytes * self._seconds_per_byte
        self._released = np.full(limit, -np.inf)  # a ring of the last packets accepted
        self._oldest, self._paid_s = 0, -np.inf
        self._port = Queue(peak_bps, _PORT_QUEUE)

    def serve(self, arrival_s: Floats, sizes: Ints) -> Floats:
        released, price = np.empty(len(arrival_s)), np.multiply(sizes, self._seconds_per_byte)
        self._oldest, self._paid_s = _release(
            arrival_s, price, self._credit_s, self._released, self._oldest, self._paid_s, released
        )
        passed = ~np.isnan(released)
        released[passed] = self._port.serve(released[passed], sizes[passed])
        return released


@kernel
def _release(
    arrival: Floats, price: Floats, credit: float, ring: Floats, oldest: int, paid: float, released: Floats
) -> tuple[int, float]:
    """`paid` is when the tokens that were spent so far will all have been earned."""
    for i in range(len(arrival)):
        due = max(paid, arrival[i] - credit) + price[i]
        if price[i] > credit or (ring[oldest] if len(ring) else due) > arrival[i]:
            released[i] = np.nan
            continue
        paid, released[i] = due, max(due, arrival[i])
        if len(ring):
            ring[oldest], oldest = released[i], (oldest + 1) % len(ring)
    return oldest, paid
