"""Equal links side by side that take the packets in turn, as a bond in round-robin mode does."""

import numpy as np

from bwtrace.model.links.fifo import Queue
from bwtrace.tables.arrays import Floats, Ints


class Parallel:
    """The lanes share `capacity_bps` and the room for `limit` packets. Packets can overtake each other."""

    def __init__(self, capacity_bps: float, limit: int, lanes: int) -> None:
        self._lanes = [Queue(capacity_bps / lanes, limit // lanes) for _ in range(lanes)]
        self._taken = 0

    def serve(self, arrival_s: Floats, sizes: Ints) -> Floats:
        leaves, count = np.empty(len(arrival_s)), len(self._lanes)
        for number, lane in enumerate(self._lanes):
            own = np.arange((number - self._taken) % count, len(arrival_s), count)
            leaves[own] = lane.serve(arrival_s[own], sizes[own])
        self._taken += len(arrival_s)
        return leaves
