"""Joins IP fragments, because only a datagram's first one has the ports and the stamp."""

import polars as pl

from bwtrace.timing.lookup import of_path
from bwtrace.timing.tcp.header import HEADER_BYTES, IS_TCP

_UDP_HEADER_BYTES = 8
_DATAGRAM = ("src", "dst", "protocol", "ip_id")
# What the first fragment's `payload_size` leaves out. ICMP's header is as long as UDP's.
_HEADER = pl.when(IS_TCP).then(HEADER_BYTES.cast(pl.Int64).clip(20)).otherwise(_UDP_HEADER_BYTES)
IS_FRAGMENT = pl.col("more_fragments") | (pl.col("fragment_offset") > 0)


def as_whole(paths: pl.DataFrame, packets: pl.DataFrame) -> pl.DataFrame:
    here, total = pl.col("payload_size").cast(pl.Int64) + _UDP_HEADER_BYTES, pl.col("udp_size").cast(pl.Int64)
    stands = (of_path(packets, paths, "alone") & pl.col("more_fragments") & (total > here)).fill_null(False)
    size = total + -(-total // here) * (pl.col("ip_size") - here)
    return packets.with_columns(
        pl.when(stands).then(size).otherwise("ip_size").cast(pl.UInt32).alias("ip_size"),
        pl.when(stands).then(total - _UDP_HEADER_BYTES).otherwise("payload_size").cast(pl.UInt32).alias("payload_size"),
        more_fragments=pl.col("more_fragments") & ~stands,
    )


def whole_datagrams(chosen: pl.Expr, packets: pl.DataFrame) -> pl.DataFrame:
    """With one row in place of the `chosen` fragments of each, if none is missing."""
    fragments = packets.filter(chosen)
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
            missing=offset.max()
            - pl.col("payload_size").filter("more_fragments").sum()
            - _HEADER.filter(offset == 0).max(),
        )
        .filter(pl.col("ended"), pl.col("missing") <= 0)
    )
    datagrams = first.drop("time_ns", "ip_size", "payload_size").join(whole, on="datagram").select(packets.columns)
    return pl.concat([packets.filter(~chosen), datagrams.with_columns(more_fragments=False)]).sort(
        "time_ns", maintain_order=True
    )
