"""iperf 2's UDP header (`struct UDP_datagram` in its source)."""

from bwtrace.timing.stamps.layout import Field, Flag, Layout

LAYOUTS = (
    Layout(
        "iperf2",
        seq=Field(0),
        seconds=Field(4),
        fraction=Field(8),
        ticks_per_s=10**6,
        flags=(Flag(Field(0, 1), mask=0x80, value=0),),  # a negative number ends the run, and is no probe
    ),
)
