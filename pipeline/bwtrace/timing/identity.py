"""What tells a packet from the others of its flow, and is the same wherever on its path it is captured."""

import numpy as np
import polars as pl

from bwtrace.read.captures.network import PAYLOAD_BYTES, TCP
from bwtrace.runtime.compiled import kernel
from bwtrace.tables.arrays import Bools, Ints, read_only
from bwtrace.tables.frames import array_of
from bwtrace.tables.schemas import PAYLOAD_WORDS
from bwtrace.timing.keys import stirred


def common_payload(*captures: pl.DataFrame) -> int:
    """The bytes of payload that both snap lengths kept of every packet."""

    def least(packets: pl.DataFrame) -> int:
        captured, size, protocol = map(array_of, packets["payload_captured", "payload_size", "protocol"])
        is_cut = (captured < size) & (protocol != TCP)
        return int((captured if is_cut.all() else captured[is_cut]).min(initial=PAYLOAD_BYTES))

    return min(map(least, captures))


def timestamps(packets: pl.DataFrame) -> Ints:
    """TCP's; 0 for a packet that has none."""
    return np.where(array_of(packets["protocol"]) == TCP, array_of(packets["payload_16"]) >> 32, 0).astype(np.uint32)


def identity(packets: pl.DataFrame, common: int, by_id: bool = True) -> Ints:
    """A hash, with that many bytes of the payload."""
    counts = (min(common - 8 * k, 8) for k in range(len(PAYLOAD_WORDS)))
    kept = np.array([-(256 ** (8 - count)) if count > 0 else 0 for count in counts])
    whole, payload = (_column(packets, name, np.uint32) for name in ("ip_size", "payload_size"))
    if "any_size" in packets:
        whole, payload = (read_only(size * ~packets["any_size"].to_numpy()) for size in (whole, payload))
    words = tuple(_column(packets, name, np.uint64).view(np.int64) for name in PAYLOAD_WORDS)
    protocol, ip_id = _column(packets, "protocol", np.uint8), _column(packets, "ip_id", np.uint32)
    offset, out = _column(packets, "fragment_offset", np.uint16), np.empty(packets.height, np.int64)
    _identify(protocol, ip_id, by_id, whole, payload, offset, words, kept, out)
    return out


@kernel
def _identify(
    protocol: Ints,
    ip_id: Ints,
    by_id: bool,
    ip_size: Ints,
    payload_size: Ints,
    offset: Ints,
    words: tuple[Ints, ...],
    kept: Ints,
    out: Ints,
) -> None:
    """Offload renumbers TCP's IP ids and fragments add headers, but its own numbers say more than either."""
    for i in range(len(out)):
        if protocol[i] == TCP:
            out[i] = stirred(stirred(int(np.int64(payload_size[i]) << 48 | np.int64(offset[i]))) ^ words[0][i])
            continue
        key = stirred(int(np.int64(ip_size[i]) << 48 | np.int64(ip_id[i]) * by_id << 16 | np.int64(offset[i])))
        for k in range(PAYLOAD_BYTES // 8):
            key = stirred(key ^ (words[k][i] & kept[k]))
        out[i] = key


def picked(packets: pl.DataFrame, one_in: int) -> Ints:
    """The rows of a share of the packets, and of the same ones wherever they were captured."""
    protocol, ip_id = _column(packets, "protocol", np.uint8), _column(packets, "ip_id", np.uint32)
    is_picked = np.empty(packets.height, np.bool_)
    _pick(protocol, ip_id, _column(packets, "payload_0", np.uint64).view(np.int64), 2**32 // one_in, is_picked)
    return np.flatnonzero(is_picked)


@kernel
def _pick(protocol: Ints, ip_id: Ints, word: Ints, below: int, out: Bools) -> None:
    for i in range(len(out)):
        out[i] = stirred(stirred(word[i]) ^ np.int64(ip_id[i]) * (protocol[i] != TCP)) & 0xFFFFFFFF < below


def _column(packets: pl.DataFrame, name: str, dtype: type[np.unsignedinteger]) -> Ints:
    return read_only(array_of(packets[name]).astype(dtype, copy=False))
