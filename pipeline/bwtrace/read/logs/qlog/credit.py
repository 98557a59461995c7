"""How much more a peer's flow control lets a sender send (RFC 9000, section 4)."""

from collections import OrderedDict
from dataclasses import dataclass

from bwtrace.read.logs.qlog.fields import Fields, count, whole
from bwtrace.read.logs.qlog.packets import data_bytes

_STREAMS = 50_000  # the latest, which are remembered
_OF_SERVER, _ONE_WAY = 1, 2  # bits of a stream's id
_INITIAL = ("bidi_local", "bidi_remote", "uni")  # as the peer sees the stream


@dataclass(slots=True)
class _Stream:
    sent: int = 0
    limit: int = 0


class Credit:
    def __init__(self) -> None:
        self._all = _Stream()
        self._streams: OrderedDict[int, _Stream] = OrderedDict()
        self._initial: dict[str, int | None] = {}
        self._knows_start = False  # else the bytes that were sent on all streams are not known

    def set_parameters(self, peers: Fields) -> None:
        self._knows_start |= peers.get("initial_max_data") is not None
        self._all.limit = max(self._all.limit, count(peers, "initial_max_data") or 0)
        for kind in _INITIAL:
            self._initial[kind] = count(peers, f"initial_max_stream_data_{kind}") or self._initial.get(kind)

    def raise_limit(self, kind: str, frame: Fields) -> None:
        limited = self._all if kind == "max_data" else self._stream(_id(frame))
        limited.limit = max(limited.limit, count(frame, "maximum") or 0)

    def spend(self, frame: Fields, is_server: bool) -> tuple[bool, int | None]:
        """Whether a stream frame's data was sent before, and the bytes that may follow it, if a limit is known."""
        stream, start = self._stream(number := _id(frame)), count(frame, "offset") or 0
        is_resent, fresh = start < stream.sent, max(start + data_bytes(frame) - stream.sent, 0)
        stream.sent += fresh
        self._all.sent += fresh
        kind = "uni" if number & _ONE_WAY else "bidi_remote" if number & _OF_SERVER == is_server else "bidi_local"
        limit = max(stream.limit, self._initial.get(kind) or 0)
        left = [limit - stream.sent] * (limit > 0) + [self._all.limit - self._all.sent] * self._knows_start
        return is_resent, max(min(left), 0) if left else None

    def _stream(self, number: int) -> _Stream:
        if number not in self._streams:
            self._streams[number] = _Stream()
            if len(self._streams) > _STREAMS:
                self._streams.popitem(last=False)
        self._streams.move_to_end(number)
        return self._streams[number]


def _id(frame: Fields) -> int:
    return whole(frame.get("stream_id", frame.get("id")), "stream_id")
