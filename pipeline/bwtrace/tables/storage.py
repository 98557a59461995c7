"""Keeps pieces of tables: in memory while the process's allowance lasts, and then in temporary files.

The files have no names, so they vanish with the process however it ends.
"""

import mmap
import tempfile
import threading
import weakref
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import polars as pl

from bwtrace.tables.errors import InputError

MEMORY_BYTES = 800_000_000
_FILE_BYTES = 1 << 28  # a file's space is freed once none of its pieces is wanted
_FEW_ROWS = 20_000  # not worth searching for constant columns

_lock = threading.RLock()
_held_bytes = 0
_latest_file: Callable[[], "_File | None"] = lambda: None  # noqa: E731


class Piece(NamedTuple):
    height: int
    load: Callable[[], pl.DataFrame]


def kept(frame: pl.DataFrame) -> Piece:
    """Most columns of a long trace have one value throughout a piece. Those take no room."""
    height, names = frame.height, frame.columns
    constants = {c.name: (c.dtype, c[0]) for c in frame.get_columns() if height > _FEW_ROWS and is_constant(c)}
    varying = frame.drop(constants).rechunk()
    stored = _InMemory(varying) if _reserve(int(varying.estimated_size())) else _InFile(varying)

    def load() -> pl.DataFrame:
        own = stored.load()
        if not constants:
            return own
        return pl.DataFrame([repeated(*constants[n], height).alias(n) if n in constants else own[n] for n in names])

    return Piece(height, load)


def is_constant(column: pl.Series) -> bool:
    if column.has_nulls() or column.is_empty():
        return column.null_count() == len(column) > 0
    numbers = column.to_physical()
    comparable = numbers.dtype.is_integer() or numbers.dtype == pl.Boolean
    return comparable and numbers[0] == numbers[-1] and numbers.min() == numbers.max()


def repeated(dtype: pl.DataType, value: object, count: int) -> pl.Series:
    """A column of one value, which shares its memory with others like it."""
    return _repeated(dtype, value, 1 << count.bit_length()).head(count)


@lru_cache(maxsize=64)
def _repeated(dtype: pl.DataType, value: object, count: int) -> pl.Series:
    return pl.Series([value], dtype=dtype).new_from_index(0, count)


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
