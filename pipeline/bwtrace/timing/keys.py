"""64-bit keys of packets: makes them, and finds those of one capture among another's."""

import numpy as np

from bwtrace.read.captures.words import fetch_early
from bwtrace.runtime.compiled import helper, kernel
from bwtrace.tables.arrays import Bools, Ints, read_only

ABSENT, REPEATED = -1, -2

_ODD = 0x2545F4914F6CDD1D
_AHEAD = 16  # keys; the table is larger than the processor's cache


@helper
def stirred(key: int) -> int:
    key *= _ODD
    return key ^ (key >> 29 & 2**35 - 1)


def mixed(key: Ints, *more: Ints) -> Ints:
    """Hashes that also depend on these values."""
    for values in more:
        key = np.bitwise_xor(key, values, dtype=np.int64)
        key *= _ODD
    return key


def any_repeated(keys: Ints) -> bool:
    ordered = np.sort(keys)
    return bool((ordered[1:] == ordered[:-1]).any())


def partners(ours: Ints, theirs: Ints) -> tuple[Ints, Bools]:
    """The position of each of our keys among theirs, or ABSENT, or REPEATED if either side has it more than once.

    And whether each of theirs is such a key.
    """
    slots = np.full(1 << (2 * len(theirs)).bit_length(), ABSENT, np.int32)
    first, partner = np.empty(len(theirs), np.int32), np.empty(len(ours), np.int32)
    taken, repeated = np.zeros((2, len(theirs)), np.bool_)
    _find(read_only(theirs), read_only(ours), slots, first, partner, taken, repeated)
    if repeated.any():
        partner[np.append(repeated, False)[partner]] = REPEATED
        repeated = repeated[first]
    return partner, repeated


@kernel
def _find(theirs: Ints, ours: Ints, slots: Ints, first: Ints, partner: Ints, taken: Bools, repeated: Bools) -> None:
    """By a hash table of their positions. A key's `first` among theirs stands for it."""
    for i in range(len(theirs)):
        if i + _AHEAD < len(theirs):
            fetch_early(slots, _home(theirs[i + _AHEAD], slots))
        slot = _slot(theirs[i], theirs, slots)
        if slots[slot] == ABSENT:
            slots[slot] = i
        else:
            repeated[slots[slot]] = True
        first[i] = slots[slot]
    expected = 0
    for i in range(len(ours)):
        if expected < len(theirs) and theirs[expected] == ours[i]:  # packets mostly keep their order
            found, expected = first[expected], expected + 1
        else:
            found = slots[_slot(ours[i], theirs, slots)]
            expected = expected if found == ABSENT else found + 1
        partner[i] = found
        if found != ABSENT:
            repeated[found] |= taken[found]
            taken[found] = True


@helper
def _home(key: int, slots: Ints) -> int:
    return (key * _ODD >> 32) & (len(slots) - 1)


@helper
def _slot(key: int, theirs: Ints, slots: Ints) -> int:
    """The one that holds this key, or else the free one that would."""
    slot = _home(key, slots)
    while slots[slot] != ABSENT and theirs[slots[slot]] != key:
        slot = (slot + 1) & (len(slots) - 1)
    return slot
