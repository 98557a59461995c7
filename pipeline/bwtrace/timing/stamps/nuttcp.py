"""nuttcp's UDP payload with `-o -i1` (`Nwrite` in the source of version 8): a time, and the bytes sent so far.

Without `-o`, and in version 6, it has no time; without `-i` it has no count, so loss would go unseen.
"""

from bwtrace.timing.stamps.layout import Field, Layout

LAYOUTS = (
    Layout(
        "nuttcp",
        seconds=Field(8),
        fraction=Field(12),
        ticks_per_s=10**6,
        seq=Field(24, 7, little_endian=True),
        counts_bytes=True,
    ),
)
