"""Arrays that hold many flows one after another, and what is found of each flow at once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bwtrace.runtime.compiled import kernel
from bwtrace.tables.arrays import Bools, Floats, Ints

GOLDEN = 0.6180339887  # its multiples fall in step with no pattern


@dataclass(frozen=True, eq=False)
class Slices:
    """Consecutive parts of some arrays. A part may be empty."""

    edges: Ints  # where each begins, and then the end

    @classmethod
    def of_counts(cls, counts: Ints) -> "Slices":
        return cls(np.concatenate([[0], np.cumsum(counts, dtype=np.int64)]))

    @classmethod
    def of_runs(cls, keys: NDArray[Any]) -> "Slices":
        """A part for each run of equal keys."""
        changes = np.flatnonzero(keys[1:] != keys[:-1]) + 1
        return cls(np.concatenate([[0], changes, [len(keys)]]) if len(keys) else np.zeros(1, np.int64))

    @classmethod
    def of_firsts(cls, is_first: Bools) -> "Slices":
        """A part from each marked row."""
        return cls(np.append(np.flatnonzero(is_first), len(is_first)))

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def starts(self) -> Ints:
        return self.edges[:-1]

    @cached_property
    def counts(self) -> Ints:
        return np.diff(self.edges)

    @cached_property
    def places(self) -> Ints:
        """Of each row, counted from 0 in its part."""
        return np.asarray(np.arange(self.edges[-1]) - self.spread(self.starts))

    def spread(self, of_each: NDArray[Any]) -> NDArray[Any]:
        """Each part's value, for each of its rows."""
        return np.repeat(of_each, self.counts)

    def part_of(self, rows: Ints) -> Ints:
        return np.searchsorted(self.edges, rows, "right") - 1

    def among(self, rows: Ints) -> "Slices":
        """The same parts, of arrays that have only these ascending rows."""
        return Slices(np.searchsorted(rows, self.edges))

    def sample(self, most: int) -> tuple[Ints, "Slices"]:
        """Up to so many rows from all over each part, in step with no pattern; and their parts."""
        taken = Slices.of_counts(np.minimum(self.counts, most))
        turn, step = taken.places, taken.spread(self.counts / taken.counts.clip(1))
        return taken.spread(self.starts) + ((turn + np.random.default_rng(0).random(most)[turn]) * step).astype(
            np.int64
        ), taken

    def joined(self, parts: "Slices") -> "Slices":
        """Longer parts, each made of several of these."""
        return Slices(self.edges[parts.edges])

    def first(self, values: NDArray[Any], empty: float = np.nan) -> NDArray[Any]:
        return self._placed(values[self.starts[self._filled]], empty)

    def last(self, values: NDArray[Any], empty: float = np.nan) -> NDArray[Any]:
        return self._placed(values[self.edges[1:][self._filled] - 1], empty)

    def sum(self, values: NDArray[Any]) -> NDArray[Any]:
        if values.dtype == np.bool_ and len(self) == 1:
            return np.array([np.count_nonzero(values)])
        wide = np.float64 if values.dtype.kind == "f" else np.int64
        return self._placed(np.add.reduceat(values, self.starts[self._filled], dtype=wide), 0)

    def mean(self, values: NDArray[Any]) -> Floats:
        return np.asarray(self.sum(values) / self.counts.clip(1))

    def min(self, values: NDArray[Any], empty: float = np.nan) -> NDArray[Any]:
        return self._placed(np.minimum.reduceat(values, self.starts[self._filled]), empty)

    def max(self, values: NDArray[Any], empty: float = np.nan) -> NDArray[Any]:
        return self._placed(np.maximum.reduceat(values, self.starts[self._filled]), empty)

    def running_sum(self, values: NDArray[Any]) -> NDArray[Any]:
        total = np.cumsum(values)
        return np.asarray(total - self.spread(self.first(total, 0) - self.first(values, 0)))

    def quantile(self, values: NDArray[Any], share: float) -> Floats:
        """The value that has this share of its part's others below it, to the nearest one. NaN for an empty part."""
        found = np.full(len(self), np.nan)
        _select(values.astype(np.float64), self.edges, share, found)
        return found

    @cached_property
    def is_first(self) -> Bools:
        """Of each row."""
        first = np.zeros(self.edges[-1], np.bool_)
        first[self.starts[self._filled]] = True
        return first

    @cached_property
    def _filled(self) -> Bools:
        return self.counts > 0

    def _placed(self, of_filled: NDArray[Any], empty: float) -> NDArray[Any]:
        dtype = np.result_type(of_filled, empty)
        if len(of_filled) == len(self):
            return of_filled.astype(dtype, copy=False)
        placed = np.full(len(self), empty, dtype)
        placed[self._filled] = of_filled
        return placed


@kernel
def _select(values: Floats, edges: Ints, share: float, found: Floats) -> None:
    """Hoare's selection, with no branch that depends on a value. It shuffles the values."""
    draw = 1
    for part in range(len(found)):
        low, high = edges[part], edges[part + 1]
        wanted = low + int(share * (high - low - 1) + 0.5)
        while low < high:
            draw = (draw * 48271) % 2147483647
            pivot, below = values[low + draw % (high - low)], low
            for k in range(low, high):
                value = values[k]
                values[k], values[below] = values[below], value
                below += value < pivot
            if wanted < below:
                high = below
                continue
            low = below
            for k in range(below, high):
                value = values[k]
                values[k], values[low] = values[low], value
                low += not value > pivot
            if wanted < low:
                found[part] = pivot
                break
