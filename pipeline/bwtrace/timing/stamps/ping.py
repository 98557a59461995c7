"""ping's echo requests and replies: the ICMP sequence number, then the sender's `struct timeval`.

iputils copies the struct as it lies in memory, with 64-bit or 32-bit members. BSD and macOS write two 32-bit
numbers in network order, of which FreeBSD's second counts nanoseconds. BusyBox writes only 32 bits of microseconds.
"""

from bwtrace.read.captures.network import ICMP, ICMP6
from bwtrace.timing.stamps.layout import Field, Flag, Layout

_TIMEVALS = tuple(
    Layout(
        "ping",
        seq=Field(0, 2),
        seconds=Field(2, 4, little_endian),
        fraction=Field(2 + member, 4, little_endian),
        ticks_per_s=ticks_per_s,
        protocols=(ICMP, ICMP6),
    )
    for member, little_endian, ticks_per_s in ((8, True, 10**6), (4, True, 10**6), (4, False, 10**6), (4, False, 10**9))
)
_BUSYBOX = tuple(
    Layout(
        "ping",
        seq=Field(0, 2),
        seconds=None,
        fraction=Field(2, 4, little_endian),
        ticks_per_s=10**6,
        wraps_s=2**32 / 10**6,
        flags=(Flag(Field(6), mask=0xFFFFFFFF, value=0),),  # where the others go on, its padding starts
        protocols=(ICMP, ICMP6),
    )
    for little_endian in (True, False)
)
LAYOUTS = (*_TIMEVALS, *_BUSYBOX)
