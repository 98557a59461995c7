"""The pcap format: microsecond or nanosecond times, in either byte order."""

import struct

from bwtrace.read.captures.capture import read_capture
from bwtrace.read.captures.frames import MAX_RECORD_BYTES, CorruptRecordError, Frames
from bwtrace.read.captures.words import fetch_early, word_32
from bwtrace.read.source import Source
from bwtrace.runtime.compiled import kernel
from bwtrace.tables.arrays import Bytes
from bwtrace.tables.spool.spool import Spool

_FILE_HEADER_BYTES = 24
# Magic number: nanoseconds per unit of a record's fraction of a second, bytes of a record's header.
_VARIANTS = {0xA1B2C3D4: (1000, 16), 0xA1B23C4D: (1, 16), 0xA1B2CD34: (1000, 24)}
# libpcap's own limit is 262,144 for nearly every link type, but writers may state a larger snap length.
_USUAL_MAX_FRAME_BYTES = 1 << 18
_AHEAD_BYTES = 2048  # each record's place follows from the one before, so the processor cannot foresee it


def recognises(head: bytes) -> bool:
    return any(int.from_bytes(head[:4], order) in _VARIANTS for order in ("big", "little"))


def read(source: Source, warnings: list[str]) -> Spool:
    return read_capture(source, PcapWalker(), warnings)


class PcapWalker:
    """Finds the records in consecutive chunks of one file."""

    def __init__(self) -> None:
        self._header: tuple[bool, int, int, int, int] | None = None

    def __call__(self, chunk: Bytes, frames: Frames) -> tuple[int, int]:
        at = 0
        if self._header is None:
            if len(chunk) < _FILE_HEADER_BYTES:
                return 0, 0
            big = bool(chunk[0] == 0xA1)
            magic, snap, link_type = struct.unpack_from((">" if big else "<") + "I12xII", chunk.data)
            longest = min(max(snap, _USUAL_MAX_FRAME_BYTES), MAX_RECORD_BYTES)
            self._header = (big, *_VARIANTS[magic], link_type & 0xFFFF, longest)
            at = _FILE_HEADER_BYTES
        count, at, corrupt = _walk(chunk, at, *self._header, frames)
        if corrupt:
            raise CorruptRecordError(at, "a packet record has an impossible length")
        return count, at


@kernel
def _walk(
    data: Bytes, at: int, big: bool, tick_ns: int, header: int, link_type: int, longest: int, out: Frames
) -> tuple[int, int, bool]:
    count = 0
    while at + header <= len(data):
        fetch_early(data, at + _AHEAD_BYTES)
        captured, wire_size = word_32(data, at + 8, big), word_32(data, at + 12, big)
        if captured > longest or wire_size > MAX_RECORD_BYTES or wire_size == 0:
            return count, at, True
        if at + header + captured > len(data):
            return count, at, captured > wire_size  # too long to be a frame that was only cut off
        out.start[count] = at + header
        out.captured[count] = captured
        out.wire_size[count] = wire_size
        out.time_ns[count] = word_32(data, at, big) * 1_000_000_000 + word_32(data, at + 4, big) * tick_ns
        out.link_type[count] = link_type
        out.interface[count] = 0
        count += 1
        at += header + captured
    return count, at, False
