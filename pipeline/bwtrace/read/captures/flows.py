"""Numbers the flows of a capture as they appear, so that addresses are spelled once, not per packet."""

import socket

import numpy as np
import polars as pl

from bwtrace.runtime.compiled import kernel
from bwtrace.tables.arrays import Ints

_KEY_WORDS = 5
_FEW = 1000  # flows, whose addresses are quicker spelled one by one


class FlowNumbers:
    """A growing hash table from `Headers.flow_key` to 0, 1, 2…"""

    def __init__(self) -> None:
        self._keys = np.empty((1024, _KEY_WORDS), np.int64)
        self._slots = np.full(2 * len(self._keys), -1, np.int32)
        self._count = 0

    def number(self, keys: Ints) -> Ints:
        """Each key's number; -1 for a frame that is not IP."""
        numbers, done = np.empty(len(keys), np.int32), 0
        while True:
            taken, self._count = _number(keys[done:], numbers[done:], self._slots, self._keys, self._count)
            done += taken
            if done == len(keys):
                return numbers
            known = self._keys
            self._keys = np.empty((4 * len(known), _KEY_WORDS), np.int64)
            self._slots, self._count = np.full(2 * len(self._keys), -1, np.int32), 0
            self.number(known)

    def table(self) -> pl.DataFrame:
        """A row for each number: src, dst, protocol, src_port, dst_port."""
        keys = self._keys[: self._count]
        word = keys[:, 4]
        ports = pl.Series(word >> 40 & 1 == 1)
        return pl.select(
            src=_spell(keys[:, 0:2], word >> 48),
            dst=_spell(keys[:, 2:4], word >> 48),
            protocol=pl.Series((word >> 32).astype(np.uint8)),
            src_port=pl.when(ports).then(pl.Series((word >> 16).astype(np.uint16))),
            dst_port=pl.when(ports).then(pl.Series(word.astype(np.uint16))),
        )


def _spell(words: Ints, version: Ints) -> pl.Series:
    if len(version) <= _FEW:
        return pl.Series(_written(words, version), dtype=pl.Categorical)
    addresses = pl.DataFrame({"high": words[:, 0], "low": words[:, 1], "version": version})
    unique = addresses.unique(maintain_order=True)
    which = addresses.join(unique.with_row_index(), on=unique.columns, maintain_order="left")["index"]
    octets = (pl.col("low") // 256**k % 256 for k in (3, 2, 1, 0))
    names, rows = unique.select(pl.concat_str(octets, separator=".")).to_series(), (unique["version"] != 4).arg_true()
    long = _written(unique[rows, :2].to_numpy(), unique["version"].gather(rows).to_numpy())
    return (names.scatter(rows, long) if long else names).cast(pl.Categorical).gather(which)


def _written(words: Ints, version: Ints) -> list[str]:
    packed = words.astype(">i8", order="C").tobytes()
    return [
        socket.inet_ntoa(packed[16 * k + 12 : 16 * k + 16])
        if kind == 4
        else socket.inet_ntop(socket.AF_INET6, packed[16 * k : 16 * k + 16])
        for k, kind in enumerate(version.tolist())
    ]


@kernel
def _number(keys: Ints, numbers: Ints, slots: Ints, known: Ints, count: int) -> tuple[int, int]:
    """Number keys until the table is full; return how many were taken, and the table's new size."""
    for i in range(len(keys)):
        if keys[i, 4] == 0:
            numbers[i] = -1
            continue
        if i:  # packets mostly come in runs of one flow
            difference = 0
            for k in range(_KEY_WORDS):
                difference |= keys[i - 1, k] ^ keys[i, k]
            if not difference:
                numbers[i] = numbers[i - 1]
                continue
        mixed = 0
        for k in range(_KEY_WORDS):
            mixed = (mixed ^ keys[i, k]) * 0x2545F4914F6CDD1D
            mixed ^= mixed >> 29
        slot = mixed & (len(slots) - 1)
        while slots[slot] >= 0:
            difference = 0
            for k in range(_KEY_WORDS):
                difference |= known[slots[slot], k] ^ keys[i, k]
            if not difference:
                break
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] < 0:
            if count == len(known):
                return i, count
            for k in range(_KEY_WORDS):
                known[count, k] = keys[i, k]
            slots[slot] = count
            count += 1
        numbers[i] = slots[slot]
    return len(keys), count
