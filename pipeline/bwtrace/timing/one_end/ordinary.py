"""Probes from traffic that carries no stamp: TCP with the times that it shows, and the rest with one time only."""

from functools import partial
from itertools import chain

import polars as pl

from bwtrace.read.captures.network import TCP
from bwtrace.tables.constants import constant_columns
from bwtrace.tables.schemas import FLOW, HOSTS
from bwtrace.tables.spool.frames import only
from bwtrace.tables.spool.numbering import numbered
from bwtrace.tables.spool.sorting import sorted_by
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.lookup import in_flows, only_flows
from bwtrace.timing.tcp.header import CARRIES_DATA
from bwtrace.timing.tcp.times import tcp_times

SENDER = "sender"

_ACK_BYTES = 52
_NAMES = (*HOSTS, "protocol")


def flow_totals(packets: Spool) -> pl.DataFrame:
    """Each `flow` with its addresses, its highest `ttl`, and its `count` of packets, `bytes` and TCP `data` bytes."""
    size = pl.col("ip_size").cast(pl.Int64)
    about, sums = (pl.col(FLOW).first(), pl.col("ttl").max()), pl.col("bytes", "data", "count").sum()
    counted = packets.view(lambda piece: piece.with_columns(bytes=size, data=size * CARRIES_DATA))
    parts = counted.grouped(["flow"], *about, pl.sum("bytes", "data"), count=pl.len().cast(pl.Int64))
    return parts.group_by("flow").agg(*about, sums)


def ordinary_probes(packets: Spool, flows: pl.DataFrame, paths: pl.DataFrame, warnings: list[str]) -> list[Spool]:
    """`paths` name their main `protocol`, and say whether its packets are `unrouted` and `leaving`."""
    if paths.is_empty():
        return []
    flows = flows.filter(pl.col("src").is_in(pl.concat([paths["src"], paths["dst"]]).implode()))
    ways = [
        [flows.filter(src=a, dst=b, protocol=protocol) for a, b in ((src, dst), (dst, src))]
        for src, dst, protocol in paths.select(_NAMES).rows()
    ]
    packets = packets.transform(partial(only_flows, flows=pl.concat(chain(*ways))["flow"]))
    return [
        _of_path(packets, out, back, unrouted, bool(leaving), warnings)
        for (out, back), (unrouted, leaving) in zip(ways, paths.select("unrouted", "leaving").rows(), strict=True)
    ]


def _of_path(
    packets: Spool, out: pl.DataFrame, back: pl.DataFrame, unrouted: bool, leaving: bool, warnings: list[str]
) -> Spool:
    probes = None
    if out["protocol"][0] == TCP and out["data"].sum() > _ACK_BYTES * out["count"].sum():
        probes = tcp_times(packets, out, back, bool(unrouted), leaving, warnings)
    if probes is None or not probes.height or (leaving and not back.height):
        probes = _seen_once(packets, in_flows(out["flow"]), leaving)
    names = [(name, out[name].dtype, out[name][0]) for name in _NAMES]
    named = sorted_by(probes, "order_ns").view(lambda piece: piece.hstack(constant_columns(names, piece.height)))
    return numbered(named, "src")


def _seen_once(packets: Spool, chosen: pl.Expr, leaving: bool) -> Spool:
    seen, unknown = ("send_ns", "recv_ns") if leaving else ("recv_ns", "send_ns")
    timing = SENDER if leaving else "none"
    fixed = [(unknown, pl.Int64(), None), ("lost", pl.Boolean(), False), ("timing", pl.Categorical(), timing)]

    def probes(piece: pl.DataFrame) -> pl.DataFrame:
        rows = only(piece.select("flow", size="ip_size", order_ns="time_ns"), chosen)
        return rows.hstack([rows["order_ns"].alias(seen), *constant_columns(fixed, rows.height)])

    return packets.transform(probes)
