"""MGEN's message header (its user guide, "MGEN Message Payload"). One socket may carry several flows."""

from bwtrace.timing.stamps.layout import Field, Flag, Layout

LAYOUTS = tuple(
    Layout(
        "mgen",
        stream=Field(4),
        seq=Field(8),
        seconds=Field(12),
        fraction=Field(16),
        ticks_per_s=10**6,
        flags=(Flag(Field(2, 1), mask=0xFF, value=version),),
    )
    for version in (2, 4)
)
