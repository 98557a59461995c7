"""Finds the IP header behind the common link layers, in compiled code."""

from bwtrace._compiled import helper, kernel
from bwtrace.read.frames import Frames
from bwtrace.tables.arrays import Bytes, Ints

NOT_IP, OTHER_LAYER = -1, -2

ETHERNET, LINUX_COOKED, LINUX_COOKED_2 = 1, 113, 276
_NULL, _LOOP = 0, 108
_RAW, _RAW_BSD, _RAW_OPENBSD, _RAW_IPV4, _RAW_IPV6 = 101, 12, 14, 228, 229


@helper
def _behind_ethertype(data: Bytes, type_at: int, at: int, end: int) -> int:
    while at < end:
        ethertype = data[type_at] << 8 | data[type_at + 1]
        if ethertype == 0x0800 or ethertype == 0x86DD:
            return at
        if ethertype == 0x8100 or ethertype == 0x88A8 or ethertype == 0x9100:  # VLAN tags
            type_at, at = at + 2, at + 4
        elif ethertype == 0x8847 or ethertype == 0x8848 or ethertype == 0x8864:  # MPLS, PPPoE
            return OTHER_LAYER
        else:
            snap = ethertype <= 1500 and data[at] == 0xAA  # an 802.3 length, then LLC with SNAP
            return OTHER_LAYER if snap else NOT_IP
    return NOT_IP


@kernel
def find_ip(data: Bytes, frames: Frames, ip_at: Ints) -> None:
    """Set `ip_at` to each frame's IP header in `data`, or to NOT_IP or OTHER_LAYER."""
    for i in range(len(ip_at)):
        at, link = frames.start[i], frames.link_type[i]
        end = at + frames.captured[i]
        if link == ETHERNET:
            ip_at[i] = _behind_ethertype(data, at + 12, at + 14, end)
        elif link == LINUX_COOKED:
            ip_at[i] = _behind_ethertype(data, at + 14, at + 16, end)
        elif link == LINUX_COOKED_2:
            ip_at[i] = _behind_ethertype(data, at, at + 20, end)
        elif link == _RAW or link == _RAW_BSD or link == _RAW_OPENBSD or _RAW_IPV4 <= link <= _RAW_IPV6:
            ip_at[i] = at
        elif link == _NULL or link == _LOOP:
            # An address family in the capturing host's byte order, where IPv6 has a number per system;
            # some systems write an Ethernet type instead.
            family = data[at] | data[at + 1] | data[at + 2] | data[at + 3] if at + 4 <= end else 0
            is_ip = family == 2 or family == 10 or family == 24 or family == 28 or family == 30
            ip_at[i] = at + 4 if is_ip or family == 0x08 | 0x00 or family == 0x86 | 0xDD else NOT_IP
        else:
            ip_at[i] = OTHER_LAYER
