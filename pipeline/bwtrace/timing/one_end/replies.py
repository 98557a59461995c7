"""Ties routers' ICMP time-exceeded messages to the IPv4 probes that they quote."""

import polars as pl

from bwtrace.read.captures.network import ICMP
from bwtrace.tables.schemas import FLOW, HOSTS
from bwtrace.tables.spool.numbering import numbered
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.stamps.layout import Field

_TIME_EXCEEDED = 11
_LONGEST_WAIT_NS = 10 * 10**9
_QUOTED = ("src", "protocol", "ip_id", "ip_size")
_IS_REPLY = (pl.col("protocol") == ICMP) & (pl.col("src_port") == _TIME_EXCEEDED) & (pl.col("payload_captured") >= 10)


def with_replies(packets: Spool) -> Spool:
    """The packets with `reply_ns`, if any has a reply."""
    return packets.with_margins(_with_replies, "matching replies") if packets.any(_IS_REPLY) else packets


def _with_replies(packets: pl.DataFrame) -> pl.DataFrame:
    replies = packets.filter(_IS_REPLY)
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


def split_expiring(packets: Spool) -> tuple[list[Spool], Spool]:
    """From a capture at the sender alone: the probes of any paths on which routers answered, and the other packets."""
    replied = with_replies(packets)
    if "reply_ns" not in replied:
        return [], packets
    paths = replied.grouped(HOSTS, pl.col("reply_ns").count()).filter(pl.col("reply_ns") > 0).select(HOSTS).unique()
    if paths.is_empty():
        return [], packets
    probes = replied.transform(
        lambda piece: piece.join(paths, on=HOSTS, maintain_order="left").select(
            *FLOW,
            "flow",
            "ttl",
            "reply_ns",
            size="ip_size",
            send_ns="time_ns",
            recv_ns=pl.lit(None, pl.Int64),
            order_ns="time_ns",
            lost=False,
            timing=pl.lit("icmp", pl.Categorical),
        )
    )
    others = packets.transform(lambda piece: piece.join(paths, on=HOSTS, how="anti", maintain_order="left"))
    return [numbered(probes, "flow")], others
