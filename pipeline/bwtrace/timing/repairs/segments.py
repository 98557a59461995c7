"""Splits the TCP segments that offload (TSO, GRO) shows to a capture into those that crossed the wire."""

import numpy as np
import polars as pl

from bwtrace.read.captures.network import ETHERNET_MTU, TCP
from bwtrace.tables.schemas import HOSTS
from bwtrace.tables.slices import Slices
from bwtrace.timing.repairs.fragments import IS_FRAGMENT

LEAST_MTU = 1280  # IPv6's; tunnels leave more
_JUMBO_MTUS = (9000, 9001, 9216, 8896, 8950)
OVERSIZE = (pl.col("protocol") == TCP) & (pl.col("ip_size") > ETHERNET_MTU) & ~IS_FRAGMENT


def wire_mtus(sizes: pl.DataFrame, seen: pl.DataFrame) -> pl.DataFrame:
    """Each path's MTU. Offload joins whole segments, so its commonest size is a multiple of the wire's."""
    payload = pl.col("payload_size").cast(pl.Int64)
    header = pl.col("ip_size") - payload

    def fitting(mtu: int) -> pl.Expr:
        return pl.when(payload % (mtu - header) == 0).then(mtu)

    fewest = -(-payload // (ETHERNET_MTU - header))
    even = pl.when(payload % fewest == 0, payload // fewest + header >= LEAST_MTU).then(payload // fewest + header)
    mtu = pl.coalesce(fitting(ETHERNET_MTU), *map(fitting, _JUMBO_MTUS), "seen", even, ETHERNET_MTU)
    return (
        sizes.sort("len", "ip_size")
        .unique(HOSTS, keep="last")
        .join(seen.group_by(HOSTS).agg(seen=pl.col("ip_size").max()), on=HOSTS, how="left")
        .select(*HOSTS, mtu=mtu)
    )


def split_segments(packets: pl.DataFrame, mtus: pl.DataFrame) -> pl.DataFrame:
    rows = packets.select(OVERSIZE).to_series().arg_true()
    large = packets.select(*HOSTS, "ip_size", "payload_size")[rows].join(mtus, on=HOSTS, maintain_order="left")
    payload = large["payload_size"].to_numpy().astype(np.int64)
    step, pieces = np.zeros(packets.height, np.int32), np.ones(packets.height, np.int32)
    step[rows] = (large["mtu"].to_numpy() - large["ip_size"].to_numpy() + payload).clip(LEAST_MTU // 2)
    pieces[rows] = (-(-payload // step[rows])).clip(1)
    if pieces.max(initial=1) == 1:
        return packets.with_columns(merged=False)
    row = np.repeat(np.arange(packets.height, dtype=np.uint32), pieces)
    piece = Slices.of_counts(pieces).places
    offset, merged = pl.Series((piece * step[row]).astype(np.uint32)), pl.Series(piece < pieces[row] - 1)
    size = pl.when(merged).then(pl.Series(step[row].astype(np.uint32))).otherwise(pl.col("payload_size") - offset)
    return packets[row].with_columns(
        ip_size=pl.col("ip_size") - pl.col("payload_size") + size,
        payload_size=size,
        payload_0=pl.col("payload_0") + offset.cast(pl.UInt64) * 2**32,  # wraps as the sequence number does
        merged=merged,
    )
