"""Joins IP fragments, because only a datagram's first one has the ports and the stamp."""

import polars as pl

from bwtrace.tables.spool.spool import Spool

_DATAGRAM = ("src", "dst", "protocol", "ip_id")
_IS_FRAGMENT = pl.col("more_fragments") | (pl.col("fragment_offset") > 0)


def reassemble(packets: Spool) -> Spool:
    """A row per complete datagram: its first fragment's, with the size of all and the time of the last."""
    return packets.with_margins(_datagrams, "joining fragments") if packets.any(_IS_FRAGMENT) else packets


def _datagrams(packets: pl.DataFrame) -> pl.DataFrame:
    fragments = packets.filter(_IS_FRAGMENT)
    first = fragments.filter(pl.col("fragment_offset") == 0).with_row_index("datagram")
    # Ids wrap, so a fragment belongs to the nearest first fragment with its id.
    starts = first.select(*_DATAGRAM, "time_ns", "datagram")
    joined = fragments.join_asof(starts, on="time_ns", by=_DATAGRAM, strategy="nearest", check_sortedness=False)
    offset = pl.col("fragment_offset").cast(pl.Int64)
    whole = (
        joined.unique(["datagram", "fragment_offset"], keep="first")
        .group_by("datagram")
        .agg(
            pl.col("time_ns").max(),
            pl.col("ip_size", "payload_size").sum(),
            ended=(~pl.col("more_fragments")).any(),
            # The first fragment's `payload_size` leaves out the 8 bytes of UDP or ICMP header.
            missing=offset.max() - pl.col("payload_size").filter("more_fragments").sum() - 8,
        )
        .filter(pl.col("ended"), pl.col("missing") <= 0)
    )
    datagrams = first.drop("time_ns", "ip_size", "payload_size").join(whole, on="datagram").select(packets.columns)
    return pl.concat([packets.filter(~_IS_FRAGMENT), datagrams]).sort("time_ns", maintain_order=True)
