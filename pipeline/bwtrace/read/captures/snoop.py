"""Sun's snoop format (RFC 1761): big-endian, with times in microseconds."""

import struct

from bwtrace.read.captures.capture import read_capture
from bwtrace.read.captures.frames import MAX_RECORD_BYTES, CorruptRecordError, Frames, UnknownLayoutError
from bwtrace.read.captures.links import ETHERNET
from bwtrace.read.captures.words import big_32
from bwtrace.read.source import Drops, Source
from bwtrace.runtime.compiled import kernel
from bwtrace.tables.arrays import Bytes
from bwtrace.tables.spool.spool import Spool

_FILE_HEADER = struct.Struct(">8xII")
_RECORD_HEADER_BYTES = 24
_VERSION = 2
_ETHERNETS = (0, 4)  # IEEE 802.3, and Ethernet proper


def recognises(head: bytes) -> bool:
    return head.startswith(b"snoop\0\0\0")


def read(source: Source, warnings: list[str]) -> Spool:
    walker = SnoopWalker()
    packets = read_capture(source, walker, warnings)
    source.drops = [Drops(walker.dropped)]
    return packets


class SnoopWalker:
    """Finds the records in consecutive chunks of one file."""

    def __init__(self) -> None:
        self._start = _FILE_HEADER.size
        self.dropped = 0  # each record has the count so far

    def __call__(self, chunk: Bytes, frames: Frames) -> tuple[int, int]:
        if len(chunk) < self._start:
            return 0, 0
        version, link = _FILE_HEADER.unpack_from(chunk.data) if self._start else (_VERSION, _ETHERNETS[0])
        if version != _VERSION or link not in _ETHERNETS:
            raise UnknownLayoutError(f"is snoop version {version} of link type {link}; convert it with editcap")
        count, at, corrupt = _walk(chunk, self._start, frames)
        if corrupt:
            raise CorruptRecordError(at, "a packet record has an impossible length")
        if count:
            self.dropped = struct.unpack_from(">I", chunk.data, frames.start[count - 1] - 12)[0]
        self._start = 0
        return count, at


@kernel
def _walk(data: Bytes, at: int, out: Frames) -> tuple[int, int, bool]:
    count = 0
    while at + _RECORD_HEADER_BYTES <= len(data):
        wire_size, captured, length = big_32(data, at), big_32(data, at + 4), big_32(data, at + 8)
        if not _RECORD_HEADER_BYTES + captured <= length <= MAX_RECORD_BYTES or wire_size > MAX_RECORD_BYTES:
            return count, at, True
        if at + length > len(data):
            break
        out.start[count], out.captured[count], out.wire_size[count] = at + _RECORD_HEADER_BYTES, captured, wire_size
        out.time_ns[count] = big_32(data, at + 16) * 1_000_000_000 + big_32(data, at + 20) * 1000
        out.link_type[count], out.interface[count] = ETHERNET, 0
        count += 1
        at += length
    return count, at, False
