"""ping's echo requests and replies: the ICMP sequence number, then the sender's `struct timeval`.

iputils copies the struct as it lies in memory, with 64-bit or 32-bit members. BSD and macOS write two 32-bit
numbers in network order.
"""

from bwtrace.read.captures.network import ICMP, ICMP6
from bwtrace.timing.stamps.layout import Field, Layout

LAYOUTS = tuple(
    Layout(
        "ping",
        seq=Field(0, 2),
        seconds=Field(2, 4, little_endian),
        fraction=Field(2 + member, 4, little_endian),
        ticks_per_s=10**6,
        protocols=(ICMP, ICMP6),
    )
    for member, little_endian in ((8, True), (4, True), (4, False))
)
