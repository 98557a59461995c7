"""Captured frames, found a chunk of the file at a time."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bwtrace.read.lookalikes import CONVERTED
from bwtrace.read.source import Source
from bwtrace.tables.arrays import Bytes, Ints

MAX_RECORD_BYTES = 1 << 24
_CHUNK_BYTES = 30 << 20  # glibc reuses no block of over 32 MB
_SMALLEST_RECORD_BYTES = 16
_TYPES: tuple[Any, ...] = (np.int32, np.int32, np.uint32, np.int64, np.int32, np.int32)  # of `Frames`


class Frames(NamedTuple):
    """Where the frames of one chunk lie, and what their record headers say."""

    start: Ints
    captured: Ints
    wire_size: Ints
    time_ns: Ints
    link_type: Ints
    interface: Ints

    @classmethod
    def allocate(cls, count: int) -> "Frames":
        return cls(*(np.empty(count, dtype) for dtype in _TYPES))

    def first(self, count: int) -> "Frames":
        return Frames(*(column[:count] for column in self))


class CorruptRecordError(Exception):
    """Raised by a walker with the offset in its chunk and the cause."""


class UnknownLayoutError(Exception):
    """Raised by a walker with what the file is, if it is sound but cannot be read."""


# Takes a chunk and fills in its whole frames; returns their count and the bytes they take.
Walker = Callable[[Bytes, Frames], tuple[int, int]]


def chunks(source: Source, walk: Walker, warnings: list[str], kept: int = 1) -> Iterator[tuple[Bytes, Frames]]:
    """Each chunk with its frames. Only the last `kept` stay valid, so memory does not grow with the file."""
    spaces: deque[tuple[Bytes, Frames]] = deque()
    size, rest, position, total = _CHUNK_BYTES, np.empty(0, np.uint8), 0, 0
    while True:
        if len(rest) == size:  # one record is longer than the chunk
            size, spaces = 2 * size, deque()
        if len(spaces) < kept:
            spaces.append((np.empty(size, np.uint8), Frames.allocate(size // _SMALLEST_RECORD_BYTES)))
        else:
            spaces.rotate(-1)
        buffer, frames = spaces[-1]
        buffer[: len(rest)] = rest
        if not (fresh := source.read_into(buffer[len(rest) :].data)):
            break
        chunk = buffer[: len(rest) + fresh]
        try:
            count, used = walk(chunk, frames)
        except UnknownLayoutError as layout:
            raise source.error(str(layout)) from None
        except CorruptRecordError as corrupt:
            offset, cause = corrupt.args
            cause = CONVERTED if _has_converted_line_ends(chunk) else cause
            raise source.error(f"corrupt at byte {position + offset:,}: {cause}") from None
        yield chunk, frames.first(count)
        rest, position, total = chunk[used:], position + used, total + count
    if not position:
        raise source.error("is cut off inside its file header")
    if len(rest) or source.cut_off:
        warnings.append(f"{source.name}: cut off in mid-packet; using the {total:,} packets before the cut")


def _has_converted_line_ends(chunk: Bytes) -> bool:
    """In binary data, one LF in 256 follows a CR by chance."""
    follows_cr = chunk[np.flatnonzero(chunk[1:] == 10)] == 13
    return len(follows_cr) >= 4 and bool(follows_cr.all())
