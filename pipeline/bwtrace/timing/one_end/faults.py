"""Finds what a capture left out of a path's packets."""

import polars as pl

from bwtrace.read.captures.network import TCP
from bwtrace.tables.reason import Reason, because
from bwtrace.tables.result import LEAVING
from bwtrace.tables.wrapping import shortest
from bwtrace.timing.tcp.connections import LEAP
from bwtrace.timing.tcp.header import ACK_NUMBER, ACKNOWLEDGES, HEADER_BYTES, IS_TCP, TSVAL
from bwtrace.timing.tcp.times import TIMESTAMPS

_STAMP_BYTES = 16  # most stamps end within these
_HEADER_WITH_TIMESTAMPS = 32  # bytes
_WITHOUT_ACKS = ("none", TIMESTAMPS, LEAVING)  # timings
_FEWEST = 40  # packets; fewer may have had no answer yet
_PAYLOAD, _CAPTURED = pl.col("payload_size"), pl.col("payload_captured")


def fault_of_capture(packets: pl.DataFrame, src: str, dst: str, timing: str) -> Reason | None:
    """From the capture's first packets."""
    if timing not in _WITHOUT_ACKS and not packets["more_fragments"].any():
        return None
    own = packets.filter(src=src, dst=dst)
    if own["more_fragments"].any() and not (own["fragment_offset"] > 0).any():
        return because("first_fragments_only")
    no_option = (_CAPTURED < 12) | ((HEADER_BYTES >= _HEADER_WITH_TIMESTAMPS) & TSVAL.is_null())
    no_stamp = (_CAPTURED < _STAMP_BYTES) & (_CAPTURED < _PAYLOAD)
    cut = pl.when(IS_TCP).then(no_option).otherwise(no_stamp).filter(_PAYLOAD > 0)
    if timing == "none" and (own.select(cut.mean()).item() or 0) >= 0.5:
        return because("snap_too_short")
    if timing in _WITHOUT_ACKS and 2 * (own["protocol"] == TCP).sum() > max(own.height, _FEWEST):
        return None if ((packets["src"] == dst) & (packets["dst"] == src)).any() else _one_direction(own.filter(IS_TCP))
    return None


def _one_direction(own: pl.DataFrame) -> Reason:
    """Its ACKs still count the data that went the other way."""
    step = shortest(ACK_NUMBER.cast(pl.Int64).diff().over("flow"), 32)
    acks, time = own.filter(ACKNOWLEDGES).with_columns(step=step), own["time_ns"]
    acked, duration_s = int(acks.filter(pl.col("step").abs() < LEAP)["step"].sum()), (time[-1] - time[0]) / 1e9
    if acked > own["payload_size"].cast(pl.Int64).sum() and duration_s:
        return because("only_acks", rate_bps=8 * acked / duration_s)
    return because("no_acks")
