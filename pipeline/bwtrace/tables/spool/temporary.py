"""Frames in temporary files. The files have no names, so they vanish with the process however it ends."""

import mmap
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import polars as pl

from bwtrace.tables.errors import InputError, cause_of

_FILE_BYTES = 1 << 28  # a file's space is freed once none of its frames is wanted

_lock = threading.Lock()
_latest_file: Callable[[], "Nameless | None"] = lambda: None  # noqa: E731


@contextmanager
def reporting_full_disk() -> Iterator[None]:
    try:
        yield
    except OSError as problem:
        cause = cause_of(problem)
        raise InputError(
            tempfile.tempdir or "the temporary folder",
            f"cannot hold the parts of this long trace that do not fit in memory ({cause}); set TMPDIR to another",
        ) from None


class Nameless:
    def __init__(self) -> None:
        self.stream = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self.stream.close)


class InFile:
    """As an Arrow stream, mapped when loaded, so that only the columns in use are read."""

    def __init__(self, frame: pl.DataFrame) -> None:
        global _latest_file
        import pyarrow as pa

        table, self._schema = frame.to_arrow(), frame.schema
        with reporting_full_disk(), _lock:
            file = _latest_file()
            self._file = file if file and file.stream.tell() < _FILE_BYTES else Nameless()
            _latest_file, stream = weakref.ref(self._file), self._file.stream
            self._start = stream.seek(stream.tell() + -stream.tell() % mmap.ALLOCATIONGRANULARITY)
            with open(stream.fileno(), "wb", closefd=False) as out, pa.ipc.new_stream(out, table.schema) as writer:
                writer.write_table(table)
            self._size = stream.tell() - self._start

    def load(self) -> pl.DataFrame:
        import pyarrow as pa

        mapped = mmap.mmap(self._file.stream.fileno(), self._size, access=mmap.ACCESS_READ, offset=self._start)
        return pl.DataFrame(pa.ipc.open_stream(pa.py_buffer(mapped)).read_all(), schema=self._schema)
