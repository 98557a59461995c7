"""The pcapng format. Packet blocks are walked in compiled code; the rare others are parsed here."""

import struct
from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl

from bwtrace.read.captures.capture import read_capture
from bwtrace.read.captures.frames import MAX_RECORD_BYTES, CorruptRecordError, Frames
from bwtrace.read.captures.words import word_32
from bwtrace.read.source import Drops, Source
from bwtrace.runtime.compiled import helper, kernel
from bwtrace.tables.arrays import NO_TIME, Bytes, Ints
from bwtrace.tables.spool.spool import Spool

MAX_INTERFACES = 65_535

_SECTION, _INTERFACE, _OBSOLETE_PACKET, _SIMPLE_PACKET, _ENHANCED_PACKET = 0x0A0D0D0A, 1, 2, 3, 6
_BYTE_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
_STATISTICS = 5
_NAME_OPTION, _RESOLUTION_OPTION, _OFFSET_OPTION = 2, 9, 14  # of an interface
_DROP_COUNT_OPTION = 4  # of a packet
_MOST_DROPS = 2**40  # all ones stand for a count that is not known
_DROP_OPTIONS = (5, 7)  # by the interface, which is where dumpcap counts the kernel's; by the system
_LINK_TYPE, _SNAP, _TICKS_PER_S, _OFFSET_S = range(4)  # columns of the table of interfaces
_MAX_SECONDS = 2**33  # int64 nanoseconds end soon after
_CHUNK_END, _HEADER_BLOCK, _BAD_LENGTH, _BAD_INTERFACE = range(4)  # why the walk stopped
_CAUSES = {
    _BAD_LENGTH: "a block has an impossible length",
    _BAD_INTERFACE: "a packet names an interface that the file does not describe",
}


def recognises(head: bytes) -> bool:
    return head[:4] == b"\n\r\r\n" and head[8:12] in _BYTE_ORDERS


def read(source: Source, warnings: list[str]) -> Spool:
    walker = PcapngWalker()
    packets = read_capture(source, walker, warnings)
    source.drops = walker.drops()
    return packets


class PcapngWalker:
    """Finds the packets in consecutive chunks of one file. Interfaces are numbered across sections."""

    def __init__(self) -> None:
        self._order = "<"
        self._interfaces = np.empty((MAX_INTERFACES, 4), np.int64)
        self._section_start = self._known = 0
        self._names: list[str] = []
        self._counters: dict[tuple[int, int], int] = {}  # by interface and option; each runs from the capture's start
        self._located = [pl.DataFrame(schema=dict.fromkeys(("interface", "time_ns", "packets"), pl.Int64))]

    def drops(self) -> list[Drops]:
        """Statistics count the drops that packets report too."""
        located, counted = pl.concat(self._located).partition_by("interface", as_dict=True), Counter[int]()
        for (number, _), count in self._counters.items():
            counted[number] += count
        for (number,), rows in located.items():
            counted[number] = max(counted[number], int(rows["packets"].sum()))
        named = enumerate(self._names)
        return [Drops(counted[number], number, name, located.get((number,))) for number, name in named]

    def __call__(self, chunk: Bytes, frames: Frames) -> tuple[int, int]:
        count, at, dropped = 0, 0, np.zeros(len(frames.start), np.int64)
        while True:
            interfaces, big = self._interfaces[: self._known], self._order == ">"
            count, at, stop = _walk(chunk, at, big, interfaces, self._section_start, frames, dropped, count)
            if stop in _CAUSES:
                raise CorruptRecordError(at, _CAUSES[stop])
            length = self._header_block(chunk, at) if stop == _HEADER_BLOCK else 0
            if not length:
                break
            at += length
        if len(rows := np.flatnonzero(dropped[:count])):
            columns = {"interface": frames.interface[rows], "time_ns": frames.time_ns[rows], "packets": dropped[rows]}
            self._located.append(pl.DataFrame(columns, self._located[0].schema))
        return count, at

    def _header_block(self, chunk: Bytes, at: int) -> int:
        """Take in a section, interface or statistics block, and return its length: 0 if it is not all here yet."""
        section = chunk[at] == 0x0A
        order = _BYTE_ORDERS.get(chunk[at + 8 : at + 12].tobytes()) if section else self._order
        length: int = struct.unpack_from(order + "I", chunk.data, at + 4)[0] if order else 0
        if not order or not 20 <= length <= MAX_RECORD_BYTES or length % 4:
            raise CorruptRecordError(at, _CAUSES[_BAD_LENGTH])
        if at + length > len(chunk):
            return 0
        if section:
            self._order, self._section_start = order, self._known
        elif struct.unpack_from(order + "I", chunk.data, at)[0] == _STATISTICS:
            body = chunk[at + 8 : at + length - 4].tobytes()
            number = self._section_start + struct.unpack_from(order + "I", body)[0]
            for code, value in _options(body[12:], order):
                count = struct.unpack(order + "Q", value)[0] if len(value) == 8 else _MOST_DROPS
                if code in _DROP_OPTIONS and count < _MOST_DROPS:
                    self._counters[number, code] = count
        elif self._known == MAX_INTERFACES:
            raise CorruptRecordError(at, f"more than {MAX_INTERFACES:,} interfaces")
        else:
            interface = _parse_interface(body := chunk[at + 8 : at + length - 4].tobytes(), order)
            if interface[_TICKS_PER_S] > 2**62 or abs(interface[_OFFSET_S]) > _MAX_SECONDS:
                raise CorruptRecordError(at, "an interface has an impossible time resolution or offset")
            self._interfaces[self._known] = interface
            name = dict(_options(body[8:], order)).get(_NAME_OPTION, b"").rstrip(b"\0").decode(errors="replace")
            self._names.append(name[:80] or f"interface {self._known}")
            self._known += 1
        return length


def _options(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + 4 <= len(data):
        code, length = struct.unpack_from(order + "HH", data, at)
        if code == 0:
            return
        yield code, data[at + 4 : at + 4 + length]
        at += 4 + (length + 3) // 4 * 4


def _parse_interface(body: bytes, order: str) -> tuple[int, int, int, int]:
    link_type, snap = struct.unpack_from(order + "H2xI", body)
    ticks_per_s, offset_s = 10**6, 0
    for code, value in _options(body[8:], order):
        if code == _RESOLUTION_OPTION and value:
            ticks_per_s = 2 ** (value[0] & 0x7F) if value[0] & 0x80 else 10 ** value[0]
        elif code == _OFFSET_OPTION and len(value) == 8:
            (offset_s,) = struct.unpack(order + "q", value)
    return link_type, snap, ticks_per_s, offset_s


@helper
def _time_ns(high: int, low: int, ticks_per_s: int, offset_s: int) -> int:
    """NO_TIME for a time that int64 cannot hold."""
    ticks, per_s = np.uint64(high) << np.uint64(32) | np.uint64(low), np.uint64(ticks_per_s)
    if ticks // per_s > _MAX_SECONDS or np.int64(ticks // per_s) + offset_s > _MAX_SECONDS:
        return NO_TIME
    rest = np.int64(ticks % per_s)
    fine = ticks_per_s > 2**33  # the exact product would overflow
    fraction = np.int64(rest / (ticks_per_s / 1e9)) if fine else rest * 1_000_000_000 // ticks_per_s
    return int((np.int64(ticks // per_s) + offset_s) * 1_000_000_000 + fraction)


@helper
def _drop_count(data: Bytes, at: int, end: int, big: bool) -> int:
    """From a packet's options: how many its interface missed since the packet before."""
    while at + 12 <= end:
        word = word_32(data, at, big)
        code, length = (word >> 16, word & 0xFFFF) if big else (word & 0xFFFF, word >> 16)
        if code == _DROP_COUNT_OPTION and length == 8:
            high, low = word_32(data, at + (4 if big else 8), big), word_32(data, at + (8 if big else 4), big)
            return 0 if high else low
        at += 4 + (length + 3) // 4 * 4
    return 0


@kernel
def _walk(
    data: Bytes, at: int, big: bool, interfaces: Ints, section_start: int, out: Frames, dropped: Ints, count: int
) -> tuple[int, int, int]:
    while at + 12 <= len(data):
        kind, length = word_32(data, at, big), word_32(data, at + 4, big)
        if kind == _SECTION or kind == _INTERFACE or kind == _STATISTICS:
            return count, at, _HEADER_BLOCK
        if length < 12 or length > MAX_RECORD_BYTES or length % 4:
            return count, at, _BAD_LENGTH
        if at + length > len(data):
            break
        if word_32(data, at + length - 4, big) != length:
            return count, at, _BAD_LENGTH
        simple = kind == _SIMPLE_PACKET
        if simple or kind == _ENHANCED_PACKET or kind == _OBSOLETE_PACKET:
            header = 12 if simple else 28
            room = length - header - 4
            if room < 0:
                return count, at, _BAD_LENGTH
            interface = 0 if simple else word_32(data, at + 8, big)
            if kind == _OBSOLETE_PACKET:  # 16 bits of interface, then 16 of drop count
                interface, missed = (
                    (interface >> 16, interface & 0xFFFF) if big else (interface & 0xFFFF, interface >> 16)
                )
                dropped[count] = 0 if missed == 0xFFFF else missed
            interface += section_start
            if interface >= len(interfaces):
                return count, at, _BAD_INTERFACE
            wire_size, time_ns = word_32(data, at + header - 4, big), NO_TIME
            if simple:
                snap = interfaces[interface, _SNAP]
                captured = min(wire_size, min(room, snap if snap else room))
            else:
                captured = word_32(data, at + 20, big)
                high, low = word_32(data, at + 12, big), word_32(data, at + 16, big)
                ticks_per_s, offset_s = interfaces[interface, _TICKS_PER_S], interfaces[interface, _OFFSET_S]
                time_ns = _time_ns(high, low, ticks_per_s, offset_s)
            if captured > room:
                return count, at, _BAD_LENGTH
            if kind == _ENHANCED_PACKET and room - captured >= 12:
                dropped[count] = _drop_count(data, at + header + (captured + 3) // 4 * 4, at + length - 4, big)
            out.start[count] = at + header
            out.captured[count] = captured
            out.wire_size[count] = wire_size
            out.time_ns[count] = time_ns
            out.link_type[count] = interfaces[interface, _LINK_TYPE]
            out.interface[count] = interface
            count += 1
        at += length
    return count, at, _CHUNK_END
