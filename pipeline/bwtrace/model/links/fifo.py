"""A drop-tail FIFO link."""

import numpy as np

from bwtrace.runtime.compiled import kernel
from bwtrace.tables.arrays import Floats, Ints


class Queue:
    """Serves packets at `capacity_bps`, with room for `limit` besides the one being sent."""

    def __init__(self, capacity_bps: float, limit: int) -> None:
        self._seconds_per_byte = 8 / capacity_bps
        self._departures = np.full(limit + 1, -np.inf)  # a ring of the last packets accepted
        self._oldest = 0

    def serve(self, arrival_s: Floats, sizes: Ints) -> Floats:
        """When each packet's last bit leaves; NaN if dropped or empty. Arrivals are in order, across calls too."""
        leaves = np.empty(len(arrival_s))
        self._oldest = _serve(
            arrival_s, np.multiply(sizes, self._seconds_per_byte), self._departures, self._oldest, leaves
        )
        return leaves


@kernel
def _serve(arrival: Floats, service: Floats, ring: Floats, oldest: int, leaves: Floats) -> int:
    free_at = ring[oldest - 1]
    for i in range(len(arrival)):
        if ring[oldest] > arrival[i] or not service[i]:  # as many packets as fit are still here
            leaves[i] = np.nan
            continue
        free_at = max(free_at, arrival[i]) + service[i]
        leaves[i] = ring[oldest] = free_at
        oldest = oldest + 1 if oldest + 1 < len(ring) else 0
    return oldest
