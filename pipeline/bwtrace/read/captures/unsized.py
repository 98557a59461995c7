"""Sizes for the TCP segments that offload left with an IP length of 0, in a capture that kept no length either."""

import polars as pl

from bwtrace.read.captures.network import ETHERNET_MTU
from bwtrace.tables.spool.spool import Spool
from bwtrace.tables.wrapping import steps_of

_LARGEST_OFFLOAD = 1 << 19


def with_sizes(packets: Spool) -> Spool:
    """Such a segment reaches to where its flow's next new data starts."""
    return packets.with_margins(_sized, "finding sizes")


def _sized(packets: pl.DataFrame) -> pl.DataFrame:
    number, start = (pl.col("payload_0") // 2**32).cast(pl.Int64), pl.col("start")
    stated, size = pl.col("payload_size").cast(pl.Int64), pl.col("size")
    header = pl.col("ip_size") - stated
    rows = packets.with_columns(start=steps_of(number, 32).cum_sum().over("flow"))
    advances = (start > start.cum_max().shift()).fill_null(True)
    is_new = (start == start.cum_max()) & (advances | (stated.shift() == 0))  # an ACK may have named its start
    reach = pl.when(advances).then(start).shift(-1).backward_fill() - start
    # Nothing shows the length of a retransmission, but one is rarely offloaded.
    rows = rows.with_columns(size=pl.when(is_new).then(reach).otherwise(ETHERNET_MTU - header).over("flow"))
    known = pl.col("unsized") & (stated > 0) & size.is_between(stated, _LARGEST_OFFLOAD).fill_null(False)
    grown = pl.when(known).then(size - stated).otherwise(0).cast(pl.UInt32)
    return rows.with_columns(pl.col("ip_size", "payload_size", "wire_size") + grown).drop("start", "size")
