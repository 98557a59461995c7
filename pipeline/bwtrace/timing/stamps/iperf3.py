"""iperf3's UDP header (`iperf_udp_send` in its source). The clock may count from boot."""

from bwtrace.timing.stamps.layout import Field, Flag, Layout

LAYOUTS = (
    Layout("iperf3", seconds=Field(0), fraction=Field(4), seq=Field(8), ticks_per_s=10**6),
    # With --udp-counters-64bit. The low half is enough, since sequence numbers are unwrapped.
    Layout(
        "iperf3",
        seconds=Field(0),
        fraction=Field(4),
        seq=Field(12),
        ticks_per_s=10**6,
        flags=(Flag(Field(8), mask=0xFFFFFF00, value=0),),
    ),
)
