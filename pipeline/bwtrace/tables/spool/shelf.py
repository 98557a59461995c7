"""Keeps arrays of records: in memory up to an allowance, and the rest in a temporary file."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bwtrace.tables.spool import storage
from bwtrace.tables.spool.temporary import Nameless, reporting_full_disk

_ALLOWANCE = 0.45  # of what the spools may hold in memory

Shelved = Callable[[int, int], NDArray[Any]]  # gives the records from one position up to another


class Shelf:
    """Several threads may use it at once."""

    def __init__(self, expected_bytes: int) -> None:
        self._in_memory = expected_bytes <= _ALLOWANCE * storage.MEMORY_BYTES
        self._lock, self._end = threading.Lock(), 0

    @cached_property
    def _file(self) -> Nameless:
        return Nameless()

    def put(self, records: NDArray[Any]) -> Shelved:
        if self._in_memory:
            return lambda start, stop: records[start:stop]
        with reporting_full_disk(), self._lock:
            at, rest = self._file.stream.seek(self._end), records.reshape(-1).view(np.uint8).data
            while rest:
                rest = rest[self._file.stream.write(rest) :]
            self._end += records.nbytes
        dtype, (count, *shape), size = records.dtype, records.shape, records[:1].nbytes

        def load(start: int, stop: int) -> NDArray[Any]:
            loaded = np.empty((min(stop, count) - start, *shape), dtype)
            with self._lock:
                self._file.stream.seek(at + start * size)
                self._file.stream.readinto(loaded.reshape(-1).view(np.uint8).data)
            return loaded

        return load
