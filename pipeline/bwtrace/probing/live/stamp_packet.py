"""STAMP's unauthenticated packets (RFC 8762, sections 4.2.1 and 4.3.1). TWAMP Light's have the same fields."""

import numpy as np

from bwtrace.tables.arrays import Bytes, Ints
from bwtrace.tables.units import NTP_EPOCH_S

PACKET_BYTES = 44
UNSYNCHRONISED = 0x0001  # the error estimate: no external source, NTP's format, the least valid multiplier

_TIME = [("seconds", ">u4"), ("fraction", ">u4")]
_START = [("seq", ">u4"), ("sent", _TIME), ("error", ">u2"), ("session", ">u2")]
REQUEST = np.dtype([*_START, ("zero", "V28")])
REPLY = np.dtype(
    [
        *_START,
        ("received", _TIME),
        ("sender_seq", ">u4"),
        ("sender_sent", _TIME),
        ("sender_error", ">u2"),
        ("zero", "V2"),
        ("sender_ttl", "u1"),
        ("zero_too", "V3"),
    ]
)
_PTP_FORMAT = 0x4000


def requests(seq: Ints, send_ns: Ints) -> Bytes:
    """A packet in each row."""
    packets = np.zeros(len(seq), REQUEST)
    packets["seq"], packets["error"] = seq % 2**32, UNSYNCHRONISED
    packets["sent"]["seconds"] = (send_ns // 10**9 + NTP_EPOCH_S) % 2**32
    packets["sent"]["fraction"] = send_ns % 10**9 * 2**32 // 10**9
    return packets.view(np.uint8).reshape(-1, PACKET_BYTES)


def received_ns(replies: np.ndarray) -> Ints:
    """When the reflector got each probe, since 1970 on its own clock."""
    seconds, fraction = (replies["received"][name].astype(np.int64) for name in ("seconds", "fraction"))
    ntp = (seconds - NTP_EPOCH_S) % 2**32 * 10**9 + (fraction * 10**9 + 2**31 >> 32)
    return np.where(replies["error"] & _PTP_FORMAT, seconds * 10**9 + fraction, ntp)
