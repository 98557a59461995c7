"""64-bit keys of packets: makes them, and finds those of one capture among another's."""

import numpy as np

from bwtrace.read.captures.words import fetch_early
from bwtrace.runtime.compiled import kernel
from bwtrace.tables.arrays import Bools, Ints

ABSENT, REPEATED = -1, -2

_ODD = 0x2545F4914F6CDD1D
_AHEAD = 16  # keys; the table is larger than the processor's cache


def mixed(key: Ints, *more: Ints) -> Ints:
    """Keys that also depend on these values."""
    result = np.array(key, np.int64)
    for values in more:
        values = np.ascontiguousarray(values, np.int64).view()
        values.flags.writeable = False  # so that a copy and a view are one type to the kernel
        _mix(result, values)
    return result


@kernel
def _mix(keys: Ints, values: Ints) -> None:
    for i in range(len(keys)):
        key = (keys[i] ^ values[i]) * _ODD
        keys[i] = key ^ (key >> 29 & 2**35 - 1)


def partners(ours: Ints, theirs: Ints) -> tuple[Ints, Bools]:
    """The position of each of our keys among theirs, or ABSENT, or REPEATED if either side has it more than once.

    And whether each of theirs is such a key.
    """
    partner, first = first_among(ours, theirs)
    repeats = np.append(
        (np.bincount(first, minlength=len(theirs)) > 1) | (np.bincount(partner + 1, minlength=len(theirs) + 1)[1:] > 1),
        False,
    )
    partner[repeats[partner]] = REPEATED
    return partner, repeats[first]


def first_among(ours: Ints, theirs: Ints) -> tuple[Ints, Ints]:
    """Where each of our keys, and each of theirs, first comes among theirs; or ABSENT."""
    slots = np.full(1 << (2 * len(theirs)).bit_length(), ABSENT, np.int32)
    first, partner = np.empty(len(theirs), np.int32), np.empty(len(ours), np.int32)
    _find(theirs, ours, slots, first, partner)
    return partner, first


@kernel
def _find(theirs: Ints, ours: Ints, slots: Ints, first: Ints, partner: Ints) -> None:
    """By a hash table of their positions."""
    expected = 0
    for i in range(len(theirs) + len(ours)):
        key = theirs[i] if i < len(theirs) else ours[i - len(theirs)]
        if i + _AHEAD < len(theirs):
            fetch_early(slots, (theirs[i + _AHEAD] * _ODD >> 32) & (len(slots) - 1))
        elif i >= len(theirs) and expected < len(theirs) and theirs[expected] == key:  # packets mostly keep their order
            partner[i - len(theirs)], expected = first[expected], expected + 1
            continue
        slot = (key * _ODD >> 32) & (len(slots) - 1)
        while slots[slot] != ABSENT and theirs[slots[slot]] != key:
            slot = (slot + 1) & (len(slots) - 1)
        if i >= len(theirs):
            partner[i - len(theirs)], expected = slots[slot], slots[slot] + 1 if slots[slot] != ABSENT else expected
            continue
        if slots[slot] == ABSENT:
            slots[slot] = i
        first[i] = slots[slot]
