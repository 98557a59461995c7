"""D-ITG's header, as ITGSend writes it by default. Its seconds count from midnight."""

from bwtrace.timing.stamps.layout import DAY_S, Field, Layout

LAYOUTS = (
    Layout(
        "d-itg", stream=Field(0), seq=Field(4), seconds=Field(8), fraction=Field(12), ticks_per_s=10**6, wraps_s=DAY_S
    ),
)
