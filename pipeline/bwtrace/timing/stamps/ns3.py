"""ns-3's `SeqTsHeader`, which its UdpClient sends: a number, then 64 bits of simulated nanoseconds."""

from bwtrace.timing.stamps.layout import Field, Flag, Layout

LAYOUTS = (
    Layout(
        "ns-3",
        seq=Field(0),
        seconds=None,
        fraction=Field(5, 7),
        ticks_per_s=10**9,
        flags=(Flag(Field(4, 1), mask=0xFF, value=0),),
    ),
)
