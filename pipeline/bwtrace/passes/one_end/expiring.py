"""Probes whose TTL ran out, with the routers' replies."""

import polars as pl

from bwtrace.passes.contents import contents
from bwtrace.tables.schemas import FLOW, HOSTS
from bwtrace.tables.spool.numbering import numbered
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.one_end.replies import with_reply_times


def with_replies(packets: Spool) -> Spool:
    """The packets with `reply_ns`, if any has a reply."""
    return packets.with_margins(with_reply_times, "matching replies") if contents(packets).replies else packets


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
