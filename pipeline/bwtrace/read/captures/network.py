"""Decodes IPv4, IPv6 and the transport headers behind them, in compiled code."""

from typing import NamedTuple

import numpy as np

from bwtrace.read.captures.frames import Frames
from bwtrace.read.captures.tunnels import is_tunnel
from bwtrace.read.captures.words import big_16, big_32, big_64
from bwtrace.runtime.compiled import helper, kernel
from bwtrace.tables.arrays import Bools, Bytes, Ints

ICMP, TCP, UDP, IP_ESP, ICMP6 = 1, 6, 17, 50, 58
PAYLOAD_BYTES = 32
ETHERNET_MTU = 1500
# Bits above the window scale, in the word that holds TCP's flags.
CAME_TWICE = 0x100  # the first SACK block lies within the second (RFC 2883)
SCALE_CUT_OFF = 0x200  # the record of a SYN ends before its options do, and before any scale


class Headers(NamedTuple):
    """Decoded fields, a row a frame; all zero where a frame has none. See the `packets` schema."""

    ip_size: Ints
    ttl: Ints
    ip_id: Ints
    fragment_offset: Ints
    more_fragments: Bools
    payload_size: Ints
    payload_captured: Ints
    udp_size: Ints
    unsized: Bools  # neither its header nor its record says more than was captured
    payload: tuple[Ints, ...]
    flow_key: Ints  # (frame, word): two words of source, two of destination, then `flow_word`
    tunnel: Bools
    rtcp_at: Ints  # where in the chunk its payload lies, if that starts as RTCP does

    @classmethod
    def allocate(cls, count: int) -> "Headers":
        """The wide columns are left unset; see `clear_undecoded`."""
        narrow = (np.uint32, np.uint8, np.uint32, np.uint16, np.bool_, np.uint32, np.uint8, np.uint16, np.bool_)
        columns = [np.zeros(count, dtype) for dtype in narrow]
        words = tuple(np.empty(count, np.int64) for _ in range(PAYLOAD_BYTES // 8)), np.empty((count, 5), np.int64)
        return cls(*columns, *words, np.zeros(count, np.bool_), np.zeros(count, np.uint32))  # type: ignore[arg-type,call-arg]

    def clear_undecoded(self) -> None:
        rows = np.flatnonzero(self.ip_size == 0)
        for column in (*self.payload, self.flow_key):
            column[rows] = 0


@helper
def _word(data: Bytes, at: int, end: int) -> int:
    """Eight big-endian bytes, with zeros for those past `end`."""
    if at + 8 <= end:
        return big_64(data, at)
    return big_64(data, end - 8) << 8 * (at + 8 - end) if at < end else 0  # an IP header lies before


@helper
def _tcp_options(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    """Of the options that start at `at`: the window scale plus 1, the two timestamps, and the first SACK block.

    The scale's word also has `CAME_TWICE`.
    """
    scale = stamps = block = 0
    while at + 3 <= end and data[at]:
        if data[at] == 3:
            scale = 1 + min(big_16(data, at + 1) & 0xFF, 14)
        elif data[at] == 8 and at + 6 <= end:
            stamps = _word(data, at + 2, end if at + 10 <= end else at + 6)
        elif data[at] == 5 and at + 10 <= end:
            block = big_64(data, at + 2)
            if data[at + 1] >= 18 and at + 18 <= end:
                left = big_32(data, at + 10)
                scale |= CAME_TWICE * (block - left & 0xFFFFFFFF <= big_32(data, at + 14) - left & 0xFFFFFFFF)
        at += 1 if data[at] == 1 else max(big_16(data, at) & 0xFF, 2)
    return scale, stamps, block


@helper
def _starts_as_rtcp(word: int, size: int) -> bool:
    """Version 2, a type from 200 to 207, and a length that fits a datagram of whole words."""
    return word >> 16 & 0xC0F8 == 0x80C8 and 4 * (word & 0xFFFF) < size and size % 4 == 0


@kernel
def decode(data: Bytes, frames: Frames, ip_at: Ints, rows: Ints, out: Headers) -> None:
    """Fill the given rows of `out` from the IP headers at `ip_at`. A row whose header is no good stays as it was."""
    for row in rows:
        i = np.uint64(row)  # a signed index would be checked for counting from the end, in every column
        ip, end = ip_at[i], frames.start[i] + frames.captured[i]
        if ip < 0 or ip + 20 > end:
            continue
        on_wire = frames.wire_size[i] - (ip - frames.start[i])
        version, ip_id, offset, more = np.int64(data[ip] >> 4), 0, 0, False
        if version == 4:
            at, protocol, size = ip + 4 * np.int64(data[ip] & 15), np.int64(data[ip + 9]), big_16(data, ip + 2)
            unstated = size == 0  # as segmentation offload leaves it
            size = on_wire if unstated else size
            if at < ip + 20 or size < at - ip:
                continue
            ip_id, flags = big_16(data, ip + 4), big_16(data, ip + 6)
            offset, more = (flags & 0x1FFF) * 8, flags & 0x2000 != 0
            out.ttl[i] = data[ip + 8]
            out.flow_key[i, 0], out.flow_key[i, 1] = 0, big_32(data, ip + 12)
            out.flow_key[i, 2], out.flow_key[i, 3] = 0, big_32(data, ip + 16)
        elif version == 6 and ip + 40 <= end:
            at, protocol, size = ip + 40, np.int64(data[ip + 6]), 40 + big_16(data, ip + 4)
            unstated = size == 40 and protocol != 59  # a jumbogram, or offload again
            size = max(on_wire, 40) if unstated else size
            while at + 8 <= end:
                if protocol == 0 or protocol == 43 or protocol == 60:  # hop-by-hop, routing, destination
                    length = 8 + 8 * np.int64(data[at + 1])
                elif protocol == 51:  # authentication
                    length = 8 + 4 * np.int64(data[at + 1])
                elif protocol == 44:  # fragment
                    flags, ip_id, length = big_16(data, at + 2), big_32(data, at + 4), np.int64(8)
                    offset, more = flags & 0xFFF8, flags & 1 != 0
                else:
                    break
                protocol, at = np.int64(data[at]), at + length
                if offset:
                    break
            out.ttl[i] = data[ip + 7]
            for k in range(4):
                out.flow_key[i, k] = _word(data, ip + 8 + 8 * k, end)
        else:
            continue

        end = min(end, ip + size)  # Ethernet padding and a captured checksum are not payload
        ports = has_ports = header = 0
        echo = False
        if not offset and (protocol == UDP or protocol == TCP) and at + 4 <= end:
            ports, has_ports = big_32(data, at), 1
            header = (
                8 if protocol == UDP else (max(4 * (big_16(data, at + 11) >> 4 & 15), 20) if at + 13 <= end else 20)
            )
        elif not offset and (protocol == ICMP or protocol == ICMP6) and at + 2 <= end:
            kind = np.int64(data[at])
            echo = at + 8 <= end and (kind | 8 == 8 if protocol == ICMP else kind | 1 == 129)
            ports, has_ports, header = (
                int(kind << 16 | (big_16(data, at + 4) if echo else np.int64(data[at + 1]))),
                1,
                8,
            )
        out.ip_size[i], out.ip_id[i] = size, ip_id
        out.fragment_offset[i], out.more_fragments[i] = offset, more
        out.flow_key[i, 4] = version << 48 | has_ports << 40 | protocol << 32 | ports
        out.payload_size[i] = max(ip + size - at - header, 0)
        out.tunnel[i] = not offset and is_tunnel(int(protocol), ports & 0xFFFF)
        out.udp_size[i] = big_16(data, at + 4) if more and has_ports and protocol == UDP and at + 6 <= end else 0
        out.unsized[i] = unstated and protocol == TCP and frames.captured[i] >= frames.wire_size[i]

        # What tells packets of a flow apart: TCP's numbers, or the start of the payload.
        tcp = protocol == TCP and has_ports == 1
        scale, stamps, block = _tcp_options(data, at + 20, min(at + header, end)) if tcp else (0, 0, 0)
        scale |= SCALE_CUT_OFF * (tcp and not scale and at + 14 <= end < at + header and data[at + 13] & 2 != 0)
        at += 4 if tcp else 6 if echo else header
        end = min(end, at + (12 if tcp else PAYLOAD_BYTES))
        out.payload_captured[i] = max(end - at, 0)
        out.payload[0][i] = _word(data, at, end)
        out.payload[1][i] = _word(data, at + 8, end) | scale
        out.payload[2][i] = _word(data, at + 16, end) | stamps
        out.payload[3][i] = _word(data, at + 24, end) | block
        has_word = protocol == UDP and has_ports == 1 and at + 4 <= end
        out.rtcp_at[i] = at if has_word and _starts_as_rtcp(big_32(data, at), out.payload_size[i]) else 0
