"""Links with a queue for each flow, which the flows take turns to use: a fair queue, and two radios."""

from typing import NamedTuple

import numpy as np

from bwtrace.runtime.compiled import kernel
from bwtrace.tables.arrays import Floats, Ints

_FULL_PACKET_BYTES = 1500
_FAIR_QUEUES = 64  # flows beyond these share queues, as they do when a real one hashes them
# 802.11 waits up to 15 slots of 9 µs, and spends about 110 µs on spaces, preamble and acknowledgment.
_BACK_OFF_SLOTS, _BACK_OFF_SLOT_S, _OVERHEAD_S = 16, 9e-6, 110e-6
_HEAD, _TAIL, _LENGTH, _DEFICIT = range(4)  # the rows of the queues' state


class Rules(NamedTuple):
    quantum_bytes: int  # what a turn may carry
    seconds_per_byte: float
    overhead_s: float  # before each turn
    back_off_slots: int
    slot_s: float  # if not 0, turns begin at its multiples and deliver all at their end
    oldest_first: bool  # else the turns go round
    queues: int


def fair(capacity_bps: float) -> Rules:
    """Deficit round robin (Shreedhar and Varghese, Efficient Fair Queuing Using Deficit Round Robin, 1995)."""
    return Rules(_FULL_PACKET_BYTES, 8 / capacity_bps, 0.0, 0, 0.0, False, _FAIR_QUEUES)


def slotted(capacity_bps: float, slot_s: float) -> Rules:
    """As a cellular downlink: a whole slot goes to the probes' station, or to the one with all other traffic."""
    return Rules(max(round(capacity_bps * slot_s / 8), 1), 0.0, 0.0, 0, slot_s, True, 2)


def aggregating(capacity_bps: float, batch: int) -> Rules:
    """As Wi-Fi: a turn takes all that waited for one station, up to `batch` full packets. Full turns carry C."""
    quantum = batch * _FULL_PACKET_BYTES
    sending_s = 8 * quantum / capacity_bps - _OVERHEAD_S - _BACK_OFF_SLOT_S * (_BACK_OFF_SLOTS - 1) / 2
    return Rules(quantum, sending_s / quantum, _OVERHEAD_S, _BACK_OFF_SLOTS, 0.0, True, 2)


class Turns:
    """Each queue has room for `limit` packets."""

    def __init__(self, rules: Rules, limit: int, rng: np.random.Generator) -> None:
        self._rules, self._limit, self._rng = rules, max(limit, 1), rng
        self._queues = np.zeros((4, rules.queues), np.int64)
        self._free_s, self._turn = 0.0, 0

    def decide(self, arrival_s: Floats, sizes: Ints, flows: Ints, horizon_s: float, /) -> Floats:
        queue = np.where(flows > 0, 1 + flows % (self._rules.queues - 1), 0).astype(np.int64)
        leaves, behind = np.full(len(sizes), np.inf), np.empty(len(sizes), np.int64)
        waits = self._rules.overhead_s + _BACK_OFF_SLOT_S * self._rng.integers(
            self._rules.back_off_slots or 1, size=len(sizes)
        )
        self._queues[_LENGTH] = 0
        packets = arrival_s, sizes.astype(np.int64), queue, waits, behind, leaves
        self._free_s, self._turn = _take_turns(
            self._rules, *packets, self._queues, self._limit, self._free_s, self._turn, horizon_s
        )
        return leaves


@kernel
def _take_turns(
    rules: Rules,
    arrival: Floats,
    size: Ints,
    queue: Ints,
    wait: Floats,
    behind: Ints,
    leaves: Floats,
    queues: Ints,
    limit: int,
    now: float,
    turn: int,
    horizon: float,
) -> tuple[float, int]:
    """Each queue is a list of packets, linked through `behind`. A turn takes the `wait` of its first packet."""
    come = waiting = 0
    while waiting or come < len(arrival):
        start = now if waiting else max(now, arrival[come])
        if rules.slot_s and start > now:
            start = np.ceil(start / rules.slot_s) * rules.slot_s
        if start >= horizon:
            break
        while come < len(arrival) and (arrival[come] <= start or not waiting):
            own = queue[come]
            if queues[_LENGTH, own] >= limit:
                leaves[come] = np.nan
            else:
                if queues[_LENGTH, own]:
                    behind[queues[_TAIL, own]] = come
                else:
                    queues[_HEAD, own] = come
                queues[_TAIL, own] = come
                queues[_LENGTH, own] += 1
                waiting += 1
            come += 1
        turn = (turn + 1) % rules.queues
        while not queues[_LENGTH, turn]:
            turn = (turn + 1) % rules.queues
        for other in range(rules.queues if rules.oldest_first else 0):
            if queues[_LENGTH, other] and queues[_HEAD, other] < queues[_HEAD, turn]:
                turn = other
        now = start + wait[queues[_HEAD, turn]] + rules.slot_s
        queues[_DEFICIT, turn] += rules.quantum_bytes
        while queues[_LENGTH, turn] and size[queues[_HEAD, turn]] <= queues[_DEFICIT, turn]:
            packet = queues[_HEAD, turn]
            leaves[packet] = now = now + size[packet] * rules.seconds_per_byte
            queues[_DEFICIT, turn] -= size[packet]
            queues[_HEAD, turn] = behind[packet]
            queues[_LENGTH, turn] -= 1
            waiting -= 1
        if not queues[_LENGTH, turn]:
            queues[_DEFICIT, turn] = 0
    return now, turn
