"""Ties routers' ICMP time-exceeded messages to the IPv4 probes that they quote."""

import polars as pl

from bwtrace.read.network import ICMP
from bwtrace.timing.stamps.layout import Field

_TIME_EXCEEDED = 11
_LONGEST_WAIT_NS = 10 * 10**9
_QUOTED = ("src", "protocol", "ip_id", "ip_size")


def with_replies(packets: pl.DataFrame) -> pl.DataFrame:
    """The packets with `reply_ns`, if any has a reply."""
    replies = packets.filter(
        pl.col("protocol") == ICMP, pl.col("src_port") == _TIME_EXCEEDED, pl.col("payload_captured") >= 10
    )
    if replies.is_empty():
        return packets
    quotes = replies.select(
        src="dst",
        protocol=Field(9, 1).read().cast(pl.UInt8),
        ip_id=Field(4, 2).read().cast(pl.UInt32),
        ip_size=Field(2, 2).read().cast(pl.UInt32),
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


def expiring_probes(packets: pl.DataFrame) -> pl.DataFrame:
    """From a capture at the sender alone: the paths on which routers answered."""
    if "reply_ns" not in packets:
        return pl.DataFrame()
    return packets.filter(pl.col("reply_ns").count().over("src", "dst") > 0).select(
        "src",
        "dst",
        "flow",
        "protocol",
        "ttl",
        "reply_ns",
        seq=pl.int_range(pl.len()).over("flow"),
        size="ip_size",
        send_ns="time_ns",
        recv_ns=pl.lit(None, pl.Int64),
        order_ns="time_ns",
        lost=False,
        timing=pl.lit("icmp"),
    )
