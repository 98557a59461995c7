"""The log of Mahimahi's `mm-link`, in milliseconds.

`T - BYTES WAIT` is a packet leaving the link, and `T d COUNT BYTES` are packets that its queue dropped.
Arrivals (`+`) follow from those. The chances to send (`#`) are the link's setting, not a measurement.
"""

import polars as pl

from bwtrace.read.source import Source
from bwtrace.read.text import decode, fields, lines, refuse_first

_EVENT = r"^(?<time>\d{1,12})\s+(?<event>[-+#d])\s+(?<first>\d{1,9})(?:\s+(?<second>\d{1,9}))?$"
_TUN_HEADER_BYTES = 4
_MAX_DROPS = 100_000  # at once


def recognises(head: bytes) -> bool:
    return "# mahimahi mm-link" in decode(head[:4096])


def read(source: Source, warnings: list[str]) -> pl.DataFrame:
    text = lines(source, warnings).filter(~pl.col("text").str.starts_with("#"))
    events = fields(source, text, _EVENT, "an event of mm-link's", warnings).filter(pl.col("event").is_in(["-", "d"]))
    events = events.drop_nulls().with_columns(pl.col("time", "first", "second").cast(pl.Int64, strict=False))
    lost, time, first, second = pl.col("event") == "d", pl.col("time"), pl.col("first"), pl.col("second")
    events = events.with_columns(
        lost=lost,
        count=pl.when(lost).then(first).otherwise(1),
        size=pl.when(lost).then(second // first).otherwise(first) - _TUN_HEADER_BYTES,
        send_ns=pl.when(lost).then(time).otherwise(time - second) * 10**6,
        recv_ns=pl.when(~lost).then(time) * 10**6,
    )
    possible = pl.col("size").is_between(1, 65535) & (pl.col("count").cum_sum() <= _MAX_DROPS + 10 * pl.len())
    refuse_first(
        source,
        events.filter(~(possible & pl.col("send_ns").is_not_null()).fill_null(False)),
        "has an impossible number",
    )
    if not events["recv_ns"].count():
        raise source.error("has no packet that left the link")
    return events.select(pl.col("lost", "size", "send_ns", "recv_ns").repeat_by("count").explode()).with_columns(
        src=pl.lit("sender", pl.Categorical),
        dst=pl.lit("receiver", pl.Categorical),
        flow=0,
        seq=pl.int_range(pl.len()),
        order_ns="send_ns",
        timing=pl.lit("log"),
    )
