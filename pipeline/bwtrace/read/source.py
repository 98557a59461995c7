"""A file or standard input as a stream of bytes, decompressed according to its content."""

import bz2
import gzip
import io
import lzma
import os
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Literal, NamedTuple, cast

from bwtrace.runtime.progress import report
from bwtrace.tables.errors import InputError, cause_of

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

if TYPE_CHECKING:
    import polars as pl

FileName = str | os.PathLike[str] | IO[bytes]

HEAD_BYTES = 1 << 16
# Full-size frames of zeros that differ only in their headers shrink about 3,000 times.
MAX_EXPANSION = 10_000
_EXPANSION_GRACE_BYTES = 1 << 26


def _open_lz4(stream: io.BufferedIOBase) -> Any:
    import lz4.frame

    return lz4.frame.open(stream)


_CODECS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\x28\xb5\x2f\xfd": zstd.open,
    b"\x50\x2a\x4d\x18": zstd.open,  # a skippable frame, with which pzstd starts
    b"\xfd7zXZ\x00": lzma.open,
    b"BZh": bz2.open,
    b"\x04\x22\x4d\x18": _open_lz4,
}
_DAMAGE = (OSError, zlib.error, lzma.LZMAError, zstd.ZstdError, RuntimeError)  # lz4 raises the last


class _Rewound(io.RawIOBase):
    """A stream that cannot seek, with the bytes that were looked at put back in front."""

    def __init__(self, head: bytes, rest: io.BufferedIOBase) -> None:
        self._head, self._rest = io.BytesIO(head), rest
        self.bytes_read = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._head.readinto(buffer) or self._rest.readinto(buffer)
        self.bytes_read += count
        return count


class Stored(NamedTuple):
    """What the file system says of an input. A stream with no descriptor may have it as `stored`."""

    size_bytes: int | None = None
    modified_ns: int | None = None


def _stored(stream: io.BufferedIOBase) -> Stored:
    with suppress(OSError, ValueError, AttributeError):
        if stat.S_ISREG((status := os.fstat(stream.fileno())).st_mode):
            return Stored(status.st_size, status.st_mtime_ns)
    return getattr(stream, "stored", Stored())


@dataclass
class Calendar:
    """What a log whose times are no dates says of its date."""

    zero_ns: int | None = None  # when its clock began, since 1970
    times_of_day: Literal["local", "utc"] | None = None


class Drops(NamedTuple):
    """The packets that a file says its capture missed on one interface."""

    packets: int
    interface: int = 0
    name: str | None = None  # of the interface
    located: "pl.DataFrame | None" = None  # some of them: so many `packets` came just before the one at `time_ns`


class Source:
    """Plain bytes from one input. `head` shows the start without consuming it."""

    def __init__(self, name: str, stream: io.BufferedIOBase) -> None:
        self.name = name
        self.cut_off = False
        self.drops: list[Drops] = []
        self.size_is_assumed = False  # the file does not say how large its probes were
        self.rtcp: pl.DataFrame | None = None  # a capture's `rtcp_datagrams`, with their addresses
        self.carriers: pl.DataFrame | None = None  # each `FLOW` that came in a tunnel, with that tunnel's as `OUTER`
        self.calendar = Calendar()
        self.stored = _stored(stream)
        magic = stream.read(6)
        self._raw = _Rewound(magic, stream)
        self._stream = io.BufferedReader(self._raw, 1 << 17)
        for prefix, codec in _CODECS.items():
            if magic.startswith(prefix):
                self._stream = codec(self._stream)
        self._compressed = magic.startswith(tuple(_CODECS))
        self._plain_bytes = 0
        self._unread = io.BytesIO()
        head = bytearray(HEAD_BYTES)
        self.head = bytes(head[: self.read_into(memoryview(head))])
        self._unread = io.BytesIO(self.head)

    def error(self, cause: str) -> InputError:
        return InputError(self.name, cause)

    def read_into(self, buffer: memoryview) -> int:
        """Fill the buffer; a short count means that the input has ended."""
        filled = self._unread.readinto(buffer)
        try:
            while filled < len(buffer) and not self.cut_off:
                count = self._read_some(buffer[filled:])
                if not count:
                    break
                filled += count
                self._plain_bytes += count
        except EOFError:
            self.cut_off = True
        except _DAMAGE as damage:
            raise self.error(f"cannot be read to its end: {damage}") from None
        if self._plain_bytes > _EXPANSION_GRACE_BYTES + MAX_EXPANSION * self._raw.bytes_read:
            raise self.error(f"expands more than {MAX_EXPANSION:,} times, which no trace does")
        report(f"reading {self.name}", self._raw.bytes_read, self.stored.size_bytes or None)
        return filled

    def _read_some(self, buffer: memoryview) -> int:
        if not self._compressed:
            return self._stream.readinto1(buffer)
        piece = self._stream.read1(len(buffer))  # at a cut, `readinto1` loses what it had copied already
        buffer[: len(piece)] = piece
        return len(piece)

    def read_all(self) -> bytes:
        whole, chunk = io.BytesIO(), memoryview(bytearray(1 << 22))
        while count := self.read_into(chunk):
            whole.write(chunk[:count])
        return whole.getvalue()


@contextmanager
def open_source(file: FileName) -> Iterator[Source]:
    """Open a path or standard input (`-`), or take a binary file that is open already."""
    named = isinstance(file, str | os.PathLike)
    name = "standard input" if file == "-" else str(file if named else getattr(file, "name", "the stream"))
    with ExitStack() as stack:
        try:
            if named and file != "-" and os.path.isdir(name):  # noqa: PTH112 (Path.is_dir raises on a long name)
                raise InputError(name, "is a folder; `bwtrace batch FOLDER -o DATASET` analyses every trace in one")
            if file == "-" and sys.stdin.isatty():
                raise InputError(name, "is a terminal; pipe a trace in, or name a file")
            stream = sys.stdin.buffer if file == "-" else stack.enter_context(Path(name).open("rb")) if named else file
            source = Source(name, cast(io.BufferedIOBase, stream))
        except OSError as problem:
            raise InputError(name, cause_of(problem)) from None
        if not source.head:
            raise source.error("is cut off before its first byte of data" if source.cut_off else "is empty")
        yield source
