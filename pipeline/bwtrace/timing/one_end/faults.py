"""Finds what a capture left out of a path's packets."""

import polars as pl

from bwtrace.read.captures.network import TCP
from bwtrace.tables.reason import Reason, because
from bwtrace.timing.tcp.header import TSVAL

_STAMP_BYTES = 16  # most stamps end within these
_HEADER_WITH_TIMESTAMPS = 8  # words
_PAYLOAD, _CAPTURED = pl.col("payload_size"), pl.col("payload_captured")


def fault_of_capture(packets: pl.DataFrame, src: str, dst: str, timing: str) -> Reason | None:
    """From the capture's first packets."""
    if timing != "none" and not packets["more_fragments"].any():
        return None
    own = packets.filter(src=src, dst=dst)
    if own["more_fragments"].any() and not (own["fragment_offset"] > 0).any():
        return because("first_fragments_only")
    no_option = (_CAPTURED < 12) | ((pl.col("payload_8") // 2**60 >= _HEADER_WITH_TIMESTAMPS) & TSVAL.is_null())
    no_stamp = (_CAPTURED < _STAMP_BYTES) & (_CAPTURED < _PAYLOAD)
    cut = pl.when(pl.col("protocol") == TCP).then(no_option).otherwise(no_stamp).filter(_PAYLOAD > 0)
    if timing != "none" or (own.select(cut.mean()).item() or 0) < 0.5:
        return None
    return because("snap_too_short")
