"""Makes two captures alike where offload merged a flow's datagrams in one of them, or in both."""

from functools import partial

import polars as pl

from bwtrace.passes.udp.traffic import Traffic
from bwtrace.read.captures.network import ETHERNET_MTU
from bwtrace.tables.frames import stacked
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.identity import common_payload
from bwtrace.timing.udp import offload

_IS_KNOWN = pl.col("traffic").is_not_null() & pl.col("has_data")
_MUCH = 0.05  # of the bytes
_TWICE = 1.9  # less the headers that merging saves


def as_on_the_wire(sent: Traffic, received: Traffic) -> tuple[Spool, Spool] | None:
    """None if nothing was merged, or if neither capture shows how long the datagrams were."""
    if sent.flows.is_empty() or received.flows.is_empty():
        return None
    sizes = [_sizes(each.packets) for each in (sent, received)]
    plain = pl.concat(sizes).filter(pl.col("ip_size") <= ETHERNET_MTU)
    usual = plain.sort("bytes").unique("traffic", keep="last").select("traffic", each="payload_size")
    share = (pl.col("bytes") * (pl.col("payload_size") > _TWICE * pl.col("each"))).sum() / pl.sum("bytes")
    found = pl.concat(own.join(usual, on="traffic").group_by("traffic", "each").agg(share=share) for own in sizes)
    if (merged := found.filter(pl.col("share") > _MUCH).unique("traffic")).is_empty():
        return None
    each = pl.when(_IS_KNOWN).then(pl.col("traffic").replace_strict(merged["traffic"], merged["each"], default=None))
    ends = [
        end.packets.transform(lambda piece: offload.cut(piece, piece.select(each).to_series().cast(pl.Int64)))
        for end in (sent, received)
    ]
    common = common_payload(*(end.sample() for end in ends))
    ours, theirs = (
        pl.concat(end.map(lambda piece: offload.shown(piece.filter(each.is_not_null()), common).drop_nulls()))
        for end in ends
    )
    named = partial(_renamed, each.is_not_null(), common, ours.filter(ours.is_unique() & ours.is_in(theirs.implode())))
    return ends[0].with_margins(named, "cutting datagrams"), ends[1].with_margins(named, "cutting datagrams")


def _renamed(chosen: pl.Expr, common: int, in_both: pl.Series, packets: pl.DataFrame) -> pl.DataFrame:
    return offload.renamed(packets, packets.select(chosen).to_series(), common, in_both)


def _sizes(packets: Spool) -> pl.DataFrame:
    by = ["traffic", "ip_size", "payload_size"]
    counts = stacked(packets.map(lambda piece: piece.filter(_IS_KNOWN).group_by(by).len()))
    return counts.group_by(by).agg(bytes=(pl.col("len").cast(pl.Int64) * pl.col("ip_size")).sum())
