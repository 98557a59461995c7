"""Probes from traffic that carries no stamp: TCP with the times that it shows, and the rest with one time only."""

from functools import partial

import polars as pl

from bwtrace.passes.flows.tcp import TimedLegs
from bwtrace.passes.flows.tcp_path import path_segments
from bwtrace.read.captures.network import TCP
from bwtrace.tables.constants import constant_columns
from bwtrace.tables.result import LEAVING
from bwtrace.tables.schemas import FLOW, HOSTS
from bwtrace.tables.spool.numbering import numbered
from bwtrace.tables.spool.sorting import sorted_by
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.lookup import only_flows
from bwtrace.timing.tcp.header import HAS_DATA

_ACK_BYTES = 52
_NAMES = (*HOSTS, "protocol")


def ordinary_probes(packets: Spool, flows: pl.DataFrame, paths: pl.DataFrame, legs: TimedLegs | None) -> list[Spool]:
    """`paths` name their main `protocol`, and say whether its packets are `leaving`."""
    rows, timed = paths.to_dicts(), list[Spool | None]()
    for path in rows:
        is_transfer = path["protocol"] == TCP and path["data"] > _ACK_BYTES * path["count"]
        probes = path_segments(legs, path["src"], path["dst"]) if legs and is_transfer else None
        timed.append(probes if probes and probes.height else None)
    flows = flows.join(
        paths.filter(pl.Series([not probes for probes in timed], dtype=pl.Boolean)), on=_NAMES, how="semi"
    )
    if flows.height:
        packets = packets.transform(partial(only_flows, flows=flows["flow"]))

    def named(path: dict[str, object], probes: Spool | None) -> Spool:
        names = {name: path[name] for name in _NAMES}
        if not probes:
            return numbered(seen_once(packets, flows.filter(**names)["flow"], bool(path["leaving"])), "src")
        fixed = [(name, flows[name].dtype, value) for name, value in names.items()]
        return numbered(
            sorted_by(probes, "order_ns").view(lambda piece: piece.hstack(constant_columns(fixed, piece.height))), "src"
        )

    return list(map(named, rows, timed))


def seen_once(packets: Spool, flows: pl.Series, leaving: bool) -> Spool:
    seen, unknown = ("send_ns", "recv_ns") if leaving else ("recv_ns", "send_ns")
    timing = LEAVING if leaving else "none"
    fixed = [(unknown, pl.Int64(), None), ("lost", pl.Boolean(), False), ("timing", pl.Categorical(), timing)]

    def probes(piece: pl.DataFrame) -> pl.DataFrame:
        rows = only_flows(
            piece.select(
                "flow",
                *FLOW,
                pl.col("^traffic$", "^base_rtt_ns$", "^ping_ns$"),
                has_data=HAS_DATA,
                size="ip_size",
                order_ns="time_ns",
            ),
            flows,
        )
        return rows.hstack([rows["order_ns"].alias(seen), *constant_columns(fixed, rows.height)])

    return packets.transform(probes)
