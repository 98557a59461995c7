"""STAMP (RFC 8762), TWAMP (RFC 5357) and OWAMP (RFC 4656) test packets, which start alike.

So do a reflector's answers, with the reflector's own number and send time. Authenticated mode moves the
time to byte 16. The Z bit of the error estimate that follows it chooses PTP's format over NTP's.
"""

from bwtrace.tables.units import NTP_EPOCH_S
from bwtrace.timing.stamps.layout import Field, Flag, Layout

_NTP = {"z": 0x00, "ticks_per_s": 2**32, "epoch_s": -NTP_EPOCH_S}
_PTP = {"z": 0x40, "ticks_per_s": 10**9, "epoch_s": 0}

LAYOUTS = tuple(
    Layout(
        "stamp",
        seq=Field(0),
        seconds=Field(at),
        fraction=Field(at + 4),
        ticks_per_s=clock["ticks_per_s"],
        epoch_s=clock["epoch_s"],
        flags=(Flag(Field(at + 8, 1), mask=0x40, value=clock["z"]),),
    )
    for at in (4, 16)
    for clock in (_NTP, _PTP)
)
