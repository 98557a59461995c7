"""Ties routers' ICMP time-exceeded messages to the IPv4 probes that they quote."""

import polars as pl

from bwtrace.read.captures.network import ICMP
from bwtrace.timing.stamps.layout import Field

_TIME_EXCEEDED = 11
_LONGEST_WAIT_NS = 10 * 10**9
_QUOTED = ("src", "protocol", "ip_id", "ip_size")
IS_REPLY = (pl.col("protocol") == ICMP) & (pl.col("src_port") == _TIME_EXCEEDED) & (pl.col("payload_captured") >= 10)


def with_reply_times(packets: pl.DataFrame) -> pl.DataFrame:
    replies = packets.filter(IS_REPLY)
    quotes = replies.select(
        src="dst",
        protocol=pl.Series(Field(9, 1).read(replies), dtype=pl.UInt8),
        ip_id=pl.Series(Field(4, 2).read(replies), dtype=pl.UInt32),
        ip_size=pl.Series(Field(2, 2).read(replies), dtype=pl.UInt32),
        reply_ns="time_ns",
    )
    rows = packets.with_row_index("row")
    quoted = quotes.join_asof(
        rows.select(*_QUOTED, "time_ns", "row"),
        left_on="reply_ns",
        right_on="time_ns",
        by=_QUOTED,
        tolerance=_LONGEST_WAIT_NS,
        check_sortedness=False,
    )
    first = quoted.group_by("row").agg(pl.col("reply_ns").min())
    return rows.join(first, on="row", how="left", maintain_order="left").drop("row")
