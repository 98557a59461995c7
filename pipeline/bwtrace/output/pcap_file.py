"""Writes pcap files, a block of records at a time."""

import struct
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

import numpy as np

from bwtrace.output.files import replacing
from bwtrace.read.captures import pcap, pcapng, snoop
from bwtrace.read.captures.frames import Walker, chunks
from bwtrace.read.source import Source
from bwtrace.tables.arrays import NO_TIME, Bytes, Ints

_MAGIC = {1000: 0xA1B2C3D4, 1: 0xA1B23C4D}  # by the nanoseconds in a tick
_RECORD_HEADER = np.arange(16)
_USUAL_SNAP = 1 << 18
_BLOCK_BYTES = 1 << 22  # `records` takes many times as much memory


def file_header(link_type: int, snap: int, tick_ns: int = 1) -> bytes:
    return struct.pack("<IHHiIII", _MAGIC[tick_ns], 2, 4, 0, 0, snap, link_type)


def _stamps(time_ns: Ints, tick_ns: int) -> Bytes:
    return np.column_stack([time_ns // 10**9, time_ns % 10**9 // tick_ns]).astype("<u4").view(np.uint8)


def records(time_ns: Ints, data: Bytes, start: Ints, captured: Ints, wire_size: Ints) -> Bytes:
    """Nanosecond records of the frames that lie at `start` in `data`."""
    headers = np.hstack([_stamps(time_ns, 1), np.column_stack([captured, wire_size]).astype("<u4").view(np.uint8)])
    at = np.cumsum(captured + 16) - captured
    out = np.empty(int(captured.sum()) + headers.size, np.uint8)
    is_frame = np.ones(len(out), np.bool_)
    is_frame[at[:, None] - 16 + _RECORD_HEADER] = False
    out[~is_frame] = headers.ravel()
    out[is_frame] = data[np.flatnonzero(is_frame) + np.repeat(start - at, captured)]
    return out


def copy_retimed(source: Source, target: Path, retime: Callable[[Ints], Ints], warnings: list[str]) -> int:
    """Copy a capture's frames with new times, in microseconds if it had those and they still do. Returns the count."""
    classic = pcap.recognises(source.head)
    walkers: dict[ModuleType, Callable[[], Walker]] = {
        pcap: pcap.PcapWalker,
        pcapng: pcapng.PcapngWalker,
        snoop: snoop.SnoopWalker,
    }
    walker = next((new() for kind, new in walkers.items() if kind.recognises(source.head)), None)
    if walker is None:
        raise source.error("is not a capture, so it has no packets to copy; write a .parquet file instead")
    times, lengths, link_types = [], [], set[int]()
    with replacing(target) as draft, draft.open("w+b") as file:
        file.write(file_header(0, 0))
        for data, frames in chunks(source, walker, warnings):
            for rows in np.array_split(np.arange(len(frames.start)), 1 + len(data) // _BLOCK_BYTES):
                start, captured = frames.start[rows], frames.captured[rows]
                file.write(records(frames.time_ns[rows], data, start, captured, frames.wire_size[rows]).data)
            times.append(frames.time_ns.copy())
            lengths.append(frames.captured + 16)
            link_types |= set(np.unique(frames.link_type).tolist())
        old, length = np.concatenate(times), np.concatenate(lengths)
        if not len(old) or (old == NO_TIME).any():
            raise source.error("has packets without a time" if len(old) else "has no packets")
        if len(link_types) > 1:
            raise source.error("mixes link types, which one pcap file cannot hold; write a .parquet file instead")
        new = retime(old)
        if new.min() < 0 or new.max() >= 2**32 * 10**9:
            raise source.error("has times outside the years 1970 to 2106, which a pcap file cannot hold")
        snap, link_type, tick_ns = max(_USUAL_SNAP, int(length.max())), link_types.pop(), 1
        if classic:
            magic, snap, link_type = struct.unpack_from(
                (">" if source.head[0] == 0xA1 else "<") + "I12xII", source.head
            )
            tick_ns = 1 if magic == _MAGIC[1] or (new % 1000).any() else 1000
        file.seek(0)
        file.write(file_header(link_type, snap, tick_ns))
        _restamp(file, length, _stamps(new, tick_ns))
    return len(old)


def _restamp(file: BinaryIO, length: Ints, stamps: Bytes) -> None:
    """Of the records from the file's position on. It is not mapped, since Windows cannot rename a mapped file."""
    block = np.cumsum(length) // _BLOCK_BYTES
    for rows in np.split(np.arange(len(length)), np.flatnonzero(np.diff(block)) + 1):
        start, data = file.tell(), np.frombuffer(bytearray(file.read(int(length[rows].sum()))), np.uint8)
        data[(np.cumsum(length[rows]) - length[rows])[:, None] + np.arange(8)] = stamps[rows]
        file.seek(start)
        file.write(data.data)
