"""Finds the IP header behind the common link layers, in compiled code."""

from bwtrace.read.captures.frames import Frames
from bwtrace.read.captures.words import big_16, fetch_early, little_32
from bwtrace.runtime.compiled import helper, kernel
from bwtrace.tables.arrays import Bytes, Ints

NOT_IP, OTHER_LAYER = -1, -2
_AHEAD = 32  # frames

ETHERNET, LINUX_COOKED, LINUX_COOKED_2 = 1, 113, 276
_NULL, _LOOP, _PPP = 0, 108, 9
_PKTAP, _PKTAP_APPLE, _PKTAP_HEADER_BYTES = 258, 149, 108
_RAW, _RAW_BSD, _RAW_OPENBSD, _RAW_IPV4, _RAW_IPV6 = 101, 12, 14, 228, 229


@helper
def _behind_ppp(data: Bytes, at: int, end: int) -> int:
    is_ip = at + 2 < end and data[at] == 0 and (data[at + 1] == 0x21 or data[at + 1] == 0x57)
    return at + 2 if is_ip else OTHER_LAYER


@helper
def behind_ethertype(data: Bytes, type_at: int, at: int, end: int) -> int:
    while at < end:
        ethertype = big_16(data, type_at)
        if ethertype == 0x0800 or ethertype == 0x86DD:
            return at
        if ethertype == 0x8100 or ethertype == 0x88A8 or ethertype == 0x9100:  # VLAN tags
            type_at, at = at + 2, at + 4
        elif ethertype == 0x6558:  # a whole Ethernet frame, in GRE
            type_at, at = at + 12, at + 14
        elif ethertype == 0x8847 or ethertype == 0x8848:  # MPLS labels, to the bottom of the stack
            while at + 4 < end and not data[at + 2] & 1:
                at += 4
            return at + 4 if at + 4 < end and (data[at + 4] >> 4 == 4 or data[at + 4] >> 4 == 6) else OTHER_LAYER
        elif ethertype == 0x8864:  # PPPoE
            return _behind_ppp(data, at + 6, end)
        else:
            snap = ethertype <= 1500 and data[at] == 0xAA  # an 802.3 length, then LLC with SNAP
            return OTHER_LAYER if snap else NOT_IP
    return NOT_IP


def find_ip(data: Bytes, frames: Frames, ip_at: Ints) -> None:
    """Set `ip_at` to each frame's IP header in `data`, or to NOT_IP or OTHER_LAYER."""
    if (frames.link_type == ETHERNET).all():  # as in most captures, which then need no more compiled
        _in_ethernet(data, frames.start, frames.captured, ip_at)
    else:
        _in_any_link(data, frames, ip_at)


@kernel
def _in_ethernet(data: Bytes, start: Ints, captured: Ints, ip_at: Ints) -> None:
    for i in range(len(ip_at)):
        fetch_early(data, start[min(i + _AHEAD, len(ip_at) - 1)] + 12)
        ip_at[i] = behind_ethertype(data, start[i] + 12, start[i] + 14, start[i] + captured[i])


@kernel
def _in_any_link(data: Bytes, frames: Frames, ip_at: Ints) -> None:
    for i in range(len(ip_at)):
        at, link = frames.start[i], frames.link_type[i]
        end = at + frames.captured[i]
        if (link == _PKTAP or link == _PKTAP_APPLE) and at + _PKTAP_HEADER_BYTES <= end:
            # macOS puts its header's length, the kind of record, and the true link type before each frame.
            at, link, is_packet = at + little_32(data, at), little_32(data, at + 8), little_32(data, at + 4) == 1
            link = link if is_packet and at < end else _NULL
            at = at if is_packet else end
        if link == ETHERNET:
            ip_at[i] = behind_ethertype(data, at + 12, at + 14, end)
        elif link == LINUX_COOKED:
            ip_at[i] = behind_ethertype(data, at + 14, at + 16, end)
        elif link == LINUX_COOKED_2:
            ip_at[i] = behind_ethertype(data, at, at + 20, end)
        elif link == _RAW or link == _RAW_BSD or link == _RAW_OPENBSD or _RAW_IPV4 <= link <= _RAW_IPV6:
            ip_at[i] = at
        elif link == _PPP:
            ip_at[i] = _behind_ppp(data, at, end)
        elif (link == _NULL or link == _LOOP) and at + 4 <= end:
            # An address family in the capturing host's byte order, where IPv6 has a number per system;
            # some systems write an Ethernet type instead, in either order.
            family = data[at] | data[at + 1] | data[at + 2] | data[at + 3]
            last = data[at + 2] << 8 | data[at + 3]
            is_ip = family == 2 or family == 10 or family == 24 or family == 28 or family == 30
            typed = family == 0x08 or family == 0x86 | 0xDD or last == 0x0800 or last == 0x86DD
            ip_at[i] = at + 4 if is_ip or typed else NOT_IP
        else:
            ip_at[i] = NOT_IP if link == _NULL or link == _LOOP else OTHER_LAYER
