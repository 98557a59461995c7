"""Sorts any number of records by a whole number, such as their flow's, in one pass over them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bwtrace.runtime.compiled import kernel
from bwtrace.tables.arrays import Ints
from bwtrace.tables.slices import Slices
from bwtrace.tables.spool.shelf import Shelf, Shelved
from bwtrace.tables.spool.spool import piece_rows

_CHUNK = 1 / 4  # of a piece
_INDEXED = 256  # every so many rows of a run


class ByKey:
    """A stable counting sort. How many records each key has must be known, so each record's place is known as it comes.

    Each batch is stored as a sorted run, with those places in a last column.
    """

    def __init__(self, counts: Ints, dtype: np.dtype[Any]) -> None:
        """The records are made of whole 8-byte words."""
        self.keys, self._dtype, self._words = Slices.of_counts(counts), dtype, dtype.itemsize // 8
        self._next = self.keys.starts.copy()
        self._shelf = Shelf(int(self.keys.edges[-1]) * (dtype.itemsize + 8))
        self._runs: list[tuple[Ints, Shelved]] = []

    def add(self, keys: Ints, records: NDArray[Any]) -> None:
        """Those whose key is -1 are left out."""
        keys = keys.astype(np.int64, copy=False)
        counts = np.bincount(keys + 1, minlength=len(self.keys) + 1)[1:]
        if total := int(counts.sum()):
            run = np.empty((total, self._words + 1), np.int64)
            _deal(keys, records.view(np.int64).reshape(len(keys), -1), np.cumsum(counts) - counts, self._next, run)
            self._runs.append((np.append(run[::_INDEXED, -1], run[-1, -1]), self._shelf.put(run)))

    def rows(self, start: int, stop: int) -> NDArray[Any]:
        """Of all records, in their order."""
        found = np.empty((stop - start, self._words), np.int64)
        for index, load in self._runs:
            if index[0] < stop and index[-1] >= start:
                first, last = np.searchsorted(index, [start, stop]).tolist()
                _place(load(max(first - 1, 0) * _INDEXED, last * _INDEXED), start, found)
        return found.reshape(-1).view(self._dtype)

    def chunks(self, families: Slices | None = None) -> Iterator[tuple[int, int]]:
        """Spans of rows that fit in memory. One ends inside a family of keys, or a key, only if that is longer."""
        start, end = 0, int(self.keys.edges[-1])
        borders = [self.keys.joined(families).edges] if families else []
        while start < end:
            most = start + piece_rows(_CHUNK)
            stops = (int(edges[np.searchsorted(edges, most, "right") - 1]) for edges in (*borders, self.keys.edges))
            stop = next((stop for stop in stops if stop > start), most)
            yield start, stop
            start = stop


@kernel
def _deal(keys: Ints, records: Ints, at: Ints, places: Ints, run: Ints) -> None:
    words = records.shape[1]
    for row in range(len(keys)):
        key = keys[row]
        if key >= 0:
            to = at[key]
            for word in range(words):
                run[to, word] = records[row, word]
            run[to, words] = places[key]
            at[key] += 1
            places[key] += 1


@kernel
def _place(run: Ints, start: int, found: Ints) -> None:
    words = found.shape[1]
    for row in range(len(run)):
        to = run[row, words] - start
        if 0 <= to < len(found):
            for word in range(words):
                found[to, word] = run[row, word]
