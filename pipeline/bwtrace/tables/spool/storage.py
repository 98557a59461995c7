"""Keeps pieces of tables: in memory while the process's allowance lasts, and then in temporary files."""

import threading
from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakSet

import polars as pl

from bwtrace.tables.constants import Constant, constant_columns, is_constant
from bwtrace.tables.spool.temporary import InFile

MEMORY_BYTES = 650_000_000
_FEW_ROWS = 20_000  # not worth searching for constant columns

_lock = threading.Lock()
_all: "WeakSet[_Stored]" = WeakSet()


class Piece(NamedTuple):
    height: int
    rows: Callable[[int, int], pl.DataFrame]  # from one position up to another

    def load(self) -> pl.DataFrame:
        return self.rows(0, self.height)


def kept(frame: pl.DataFrame) -> Piece:
    """Most columns of a long trace have one value throughout a piece, or repeat another. Those take no room."""
    height, names = frame.height, frame.columns
    constants: list[Constant] = []
    copies: dict[str, str] = {}
    distinct: list[pl.Series] = []
    for column in frame.get_columns():
        if height > _FEW_ROWS and is_constant(column):
            constants.append((column.name, column.dtype, column[0]))
        elif height > _FEW_ROWS and (originals := [other.name for other in distinct if _same(column, other)]):
            copies[column.name] = originals[0]
        else:
            distinct.append(column)
    varying = pl.DataFrame([column.rechunk() for column in distinct])
    stored = _Stored(varying)

    def rows(start: int, stop: int) -> pl.DataFrame:
        own = stored.load().slice(start, stop - start)
        if not (constants or copies):
            return own
        others = [*constant_columns(constants, stop - start), *(own[of].alias(name) for name, of in copies.items())]
        return (own.hstack(others) if own.width else pl.DataFrame(others))[names]

    return Piece(height, rows)


def _same(one: pl.Series, other: pl.Series) -> bool:
    return one.dtype == other.dtype == pl.Int64 and one[-1] == other[-1] and one.equals(other)


class _Stored:
    def __init__(self, frame: pl.DataFrame) -> None:
        self._size = int(frame.estimated_size())
        self._content: pl.DataFrame | InFile = frame
        with _lock:
            _all.add(self)
            held = [other for other in _all if isinstance(other._content, pl.DataFrame) and other._size]
            in_memory, total = sum(other._size for other in held), sum(other._size for other in _all)
            # Where most is on disk anyway, the memory serves better for the work itself.
            leaving = held if total > 2 * MEMORY_BYTES else [self] if in_memory > MEMORY_BYTES and self._size else []
            for other in leaving:
                other._content = InFile(other.load())

    def load(self) -> pl.DataFrame:
        content = self._content
        return content.load() if isinstance(content, InFile) else content.clone()
