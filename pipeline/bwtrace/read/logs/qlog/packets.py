"""A logged packet, and the backlog in which it waits for what later events say of it."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter

import polars as pl

from bwtrace.read.logs.qlog.fields import FieldError, Fields, count, listed, part, word
from bwtrace.tables.spool.spool import Spool, Spooler

APPLICATION = 2
SPACES = {"initial": 0, "handshake": 1, "0rtt": 2, "1rtt": 2, "zerortt": 2, "onertt": 2, "application_data": 2}

BACKLOG = 200_000  # packets; a round trip of 200 ms at 10 Gb/s has fewer
_AT_ONCE = 20_000
_LONGEST = 65_527  # bytes of a UDP payload
_ACK_BYTES = 100  # without its frames, a longer packet is taken to carry data
_DATA = ("stream", "crypto", "datagram")
_COLUMNS = pl.Schema(
    {
        "flow": pl.UInt32,
        "space": pl.UInt8,
        "number": pl.Int64,
        "order_ns": pl.Int64,
        "size": pl.UInt32,
        "payload": pl.UInt32,
        "offset": pl.Int64,
        "has_data": pl.Boolean,
        "is_coalesced": pl.Boolean,
        "send_ns": pl.Int64,
        "recv_ns": pl.Int64,
        "lost": pl.Boolean,
        "acked": pl.Boolean,
        "resent": pl.Boolean,
        "extra_copies": pl.UInt32,
        "window_share": pl.Float32,
        "flight_bytes": pl.UInt32,
        "heard_s": pl.Float32,
        "signals": pl.UInt8,
    }
)


@dataclass(slots=True, eq=False)
class Packet:
    flow: int
    space: int
    number: int
    order_ns: int
    size: int = 0  # without the headers of UDP and IP
    payload: int = 0  # bytes of data in its frames
    offset: int | None = None  # of its first stream frame
    has_data: bool = False
    is_coalesced: bool = False  # in one datagram with the packet before
    send_ns: int | None = None
    recv_ns: int | None = None
    lost: bool = False
    acked: bool = False
    resent: bool | None = None
    extra_copies: int | None = None
    window_share: float | None = None
    flight_bytes: int | None = None
    heard_s: float | None = None
    signals: int | None = None


Frames = list[tuple[str, Fields]]


def place_of(data: Fields) -> tuple[int, int] | None:
    """A packet's number space and number. A Retry and its like have none."""
    header = part(data, "header") or data
    space = SPACES.get(word(header, "packet_type") or word(data, "packet_type") or word(data, "type"))
    number = count(header, "packet_number")
    return None if space is None or number is None else (space, number)


def frames_of(data: Fields) -> Frames:
    frames = listed(data, "frames")
    if not all(isinstance(frame, dict) for frame in frames):
        raise FieldError("has a frame that is not an object")
    return [(word(frame, "frame_type"), frame) for frame in frames]


def data_bytes(frame: Fields) -> int:
    raw = frame["raw"] if isinstance(frame.get("raw"), dict) else {}  # it once was the bytes themselves
    return count(frame, "length", _LONGEST) or count(raw, "payload_length", _LONGEST) or _length(raw)


def _length(raw: Fields) -> int:
    return count(raw, "length", _LONGEST) or 0


def packet_of(flow: int, place: tuple[int, int], time_ns: int, data: Fields, frames: Frames) -> Packet:
    size = _length(part(data, "raw")) or count(part(data, "header"), "packet_size", _LONGEST)
    if not size:
        raise FieldError("does not give its packet's size in `raw.length`")
    packet = Packet(flow, *place, time_ns, size)
    if data.get("frames") is None and size > _ACK_BYTES:
        packet.has_data, packet.payload = True, size
    for kind, frame in frames:
        if kind in _DATA:
            packet.has_data, packet.payload = True, min(packet.payload + data_bytes(frame), size)
        if kind == "stream" and packet.offset is None:
            packet.offset = count(frame, "offset") or 0
    return packet


class OpenPackets:
    """Keeps the latest packets open to change, and stores the older ones as rows."""

    def __init__(self) -> None:
        self._open: deque[tuple[Packet, Callable[[Packet], None]]] = deque()
        self._stored = Spooler()

    def add(self, packet: Packet, close: Callable[[Packet], None]) -> None:
        """`close` is called just before the packet is stored."""
        self._open.append((packet, close))
        if len(self._open) >= BACKLOG + _AT_ONCE:
            self._store()

    def finish(self) -> Spool:
        self._store()
        while self._open:
            self._store()
        return self._stored.finish()

    def _store(self) -> None:
        oldest = [self._open.popleft() for _ in range(min(len(self._open), _AT_ONCE))]
        for packet, close in oldest:
            close(packet)
        packets = [packet for packet, _ in oldest]
        self._stored.add(pl.DataFrame({name: list(map(attrgetter(name), packets)) for name in _COLUMNS}, _COLUMNS))
