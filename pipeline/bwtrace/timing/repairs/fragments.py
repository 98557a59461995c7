"""Joins IP fragments, because only a datagram's first one has the ports and the stamp."""

import polars as pl

from bwtrace.timing.lookup import of_path

_UDP_HEADER_BYTES = 8
_DATAGRAM = ("src", "dst", "protocol", "ip_id")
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


def whole_datagrams(packets: pl.DataFrame) -> pl.DataFrame:
    fragments = packets.filter(IS_FRAGMENT)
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
            missing=offset.max() - pl.col("payload_size").filter("more_fragments").sum() - _UDP_HEADER_BYTES,
        )
        .filter(pl.col("ended"), pl.col("missing") <= 0)
    )
    datagrams = first.drop("time_ns", "ip_size", "payload_size").join(whole, on="datagram").select(packets.columns)
    return pl.concat([packets.filter(~IS_FRAGMENT), datagrams]).sort("time_ns", maintain_order=True)
