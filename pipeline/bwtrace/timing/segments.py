"""Splits the TCP segments that offload (TSO, GRO) shows to a capture into those that crossed the wire."""

import numpy as np
import polars as pl

from bwtrace.read.network import TCP

_ETHERNET_MTU = 1500
_LEAST_MTU = 1280  # IPv6's; tunnels leave more
_JUMBO_MTUS = (9000, 9001, 9216, 8896, 8950)
_PATH = ["src", "dst"]
_OVERSIZE = (pl.col("protocol") == TCP) & (pl.col("ip_size") > _ETHERNET_MTU)


def wire_segments(*captures: pl.DataFrame) -> list[pl.DataFrame]:
    """The captures, cut at the same sizes. All pieces of a segment but its last are marked `merged`."""
    oversize = pl.concat(
        packets.lazy().filter(_OVERSIZE).select(*_PATH, "ip_size", "payload_size") for packets in captures
    )
    sizes = oversize.group_by(pl.all()).len().collect()
    if sizes.is_empty():
        return list(captures)
    mtus = _mtus(sizes, captures)
    return [_split(packets, mtus) for packets in captures]


def _mtus(sizes: pl.DataFrame, captures: tuple[pl.DataFrame, ...]) -> pl.DataFrame:
    """Each path's MTU. Offload joins whole segments, so its commonest size is a multiple of the wire's."""
    full = (pl.col("protocol") == TCP) & pl.col("ip_size").is_between(_LEAST_MTU, _ETHERNET_MTU)
    seen = pl.concat(packets.lazy().filter(full).select(*_PATH, "ip_size") for packets in captures)
    payload = pl.col("payload_size").cast(pl.Int64)
    header = pl.col("ip_size") - payload

    def fitting(mtu: int) -> pl.Expr:
        return pl.when(payload % (mtu - header) == 0).then(mtu)

    fewest = -(-payload // (_ETHERNET_MTU - header))
    even = pl.when(payload % fewest == 0, payload // fewest + header >= _LEAST_MTU).then(payload // fewest + header)
    mtu = pl.coalesce(fitting(_ETHERNET_MTU), *map(fitting, _JUMBO_MTUS), "seen", even, _ETHERNET_MTU)
    return (
        sizes.sort("len", "ip_size")
        .unique(_PATH, keep="last")
        .join(seen.group_by(_PATH).agg(seen=pl.col("ip_size").max()).collect(), on=_PATH, how="left")
        .select(*_PATH, mtu=mtu)
    )


def _split(packets: pl.DataFrame, mtus: pl.DataFrame) -> pl.DataFrame:
    rows = packets.select(_OVERSIZE).to_series().arg_true()
    large = packets.select(*_PATH, "ip_size", "payload_size")[rows].join(mtus, on=_PATH, maintain_order="left")
    payload = large["payload_size"].to_numpy().astype(np.int64)
    step, pieces = np.zeros(packets.height, np.int32), np.ones(packets.height, np.int32)
    step[rows] = (large["mtu"].to_numpy() - large["ip_size"].to_numpy() + payload).clip(_LEAST_MTU // 2)
    pieces[rows] = (-(-payload // step[rows])).clip(1)
    if pieces.max(initial=1) == 1:
        return packets
    row = np.repeat(np.arange(packets.height, dtype=np.uint32), pieces)
    piece = np.arange(len(row)) - (np.cumsum(pieces) - pieces)[row]
    offset, merged = pl.Series((piece * step[row]).astype(np.uint32)), pl.Series(piece < pieces[row] - 1)
    size = pl.when(merged).then(pl.Series(step[row].astype(np.uint32))).otherwise(pl.col("payload_size") - offset)
    return packets[row].with_columns(
        ip_size=pl.col("ip_size") - pl.col("payload_size") + size,
        payload_size=size,
        payload_0=pl.col("payload_0") + offset.cast(pl.UInt64) * 2**32,  # wraps as the sequence number does
        merged=merged,
    )
