"""Keeps pieces of tables: in memory while the process's allowance lasts, and then in temporary files.

The files have no names, so they vanish with the process however it ends.
"""

import mmap
import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import polars as pl

from bwtrace.tables.errors import InputError

MEMORY_BYTES = 650_000_000
_FILE_BYTES = 1 << 28  # a file's space is freed once none of its pieces is wanted
_FEW_ROWS = 20_000  # not worth searching for constant columns

Constant = tuple[str, pl.DataType, object]  # a column's name, type and value

_lock = threading.RLock()
_held_bytes = 0
_latest_file: Callable[[], "_File | None"] = lambda: None  # noqa: E731


class Piece(NamedTuple):
    height: int
    load: Callable[[], pl.DataFrame]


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
    varying = pl.DataFrame(distinct).rechunk()
    stored = _InMemory(varying) if _reserve(int(varying.estimated_size())) else _InFile(varying)

    def load() -> pl.DataFrame:
        own = stored.load()
        if not (constants or copies):
            return own
        others = [*constant_columns(constants, height), *(own[of].alias(name) for name, of in copies.items())]
        return (own.hstack(others) if own.width else pl.DataFrame(others))[names]

    return Piece(height, load)


def _same(one: pl.Series, other: pl.Series) -> bool:
    return one.dtype == other.dtype == pl.Int64 and one[-1] == other[-1] and one.equals(other)


def is_constant(column: pl.Series) -> bool:
    if column.has_nulls() or column.is_empty():
        return column.null_count() == len(column) > 0
    if column[0] != column[-1]:
        return False
    if column.flags["SORTED_ASC"]:
        return True
    numbers = column.to_physical()
    return (numbers.dtype.is_integer() or numbers.dtype == pl.Boolean) and numbers.min() == numbers.max()


def repeated(dtype: pl.DataType, value: object, count: int) -> pl.Series:
    """A column of one value, which shares its memory with others like it."""
    return _repeated(dtype, value, 1 << count.bit_length()).head(count)


def constant_columns(constants: Sequence[Constant], count: int) -> list[pl.Series]:
    return _constant_frame(tuple(constants), 1 << count.bit_length()).head(count).get_columns()


@lru_cache(maxsize=16)
def _constant_frame(constants: tuple[Constant, ...], count: int) -> pl.DataFrame:
    return pl.DataFrame([_repeated(dtype, value, count).alias(name) for name, dtype, value in constants])


@lru_cache(maxsize=48)
def _repeated(dtype: pl.DataType, value: object, count: int) -> pl.Series:
    return pl.Series([value], dtype=dtype).new_from_index(0, count).set_sorted()


def _reserve(size: int) -> bool:
    global _held_bytes
    with _lock:
        fits = size <= 0 or _held_bytes + size <= MEMORY_BYTES
        _held_bytes += size * fits
        return fits


class _InMemory:
    def __init__(self, frame: pl.DataFrame) -> None:
        self._frame = frame
        weakref.finalize(self, _reserve, -int(frame.estimated_size()))

    def load(self) -> pl.DataFrame:
        return self._frame.clone()


class _File:
    def __init__(self) -> None:
        self.stream = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self.stream.close)


class _InFile:
    """As an Arrow stream, mapped when loaded, so that only the columns in use are read."""

    def __init__(self, frame: pl.DataFrame) -> None:
        global _latest_file
        import pyarrow as pa

        table, self._schema = frame.to_arrow(), frame.schema
        try:
            with _lock:
                file = _latest_file()
                self._file = file if file and file.stream.tell() < _FILE_BYTES else _File()
                _latest_file, stream = weakref.ref(self._file), self._file.stream
                self._start = stream.seek(stream.tell() + -stream.tell() % mmap.ALLOCATIONGRANULARITY)
                with open(stream.fileno(), "wb", closefd=False) as out, pa.ipc.new_stream(out, table.schema) as writer:
                    writer.write_table(table)
                self._size = stream.tell() - self._start
        except OSError as problem:
            cause = (problem.strerror or str(problem)).lower()
            raise InputError(
                tempfile.tempdir or "the temporary folder",
                f"cannot hold the parts of this long trace that do not fit in memory ({cause}); set TMPDIR to another",
            ) from None

    def load(self) -> pl.DataFrame:
        import pyarrow as pa

        mapped = mmap.mmap(self._file.stream.fileno(), self._size, access=mmap.ACCESS_READ, offset=self._start)
        return pl.DataFrame(pa.ipc.open_stream(pa.py_buffer(mapped)).read_all(), schema=self._schema)
