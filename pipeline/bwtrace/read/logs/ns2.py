"""ns-2's wired trace format, as `trace-all` writes it.

A line is: event, time, from node, to node, type, size, flags, flow id, source, destination, number, packet id.
A packet is sent at its first event, and received when it reaches its destination node.
"""

import re
from collections.abc import Iterable, Iterator

import polars as pl

from bwtrace.read.captures.network import TCP, UDP
from bwtrace.read.numbered import ranked
from bwtrace.read.source import Source
from bwtrace.read.text import decode, fields, having, lines, refuse_first
from bwtrace.read.times import decimal_ns
from bwtrace.tables.frames import stacked
from bwtrace.tables.spool.spool import Spool

_NODE = r"\d+(?:\.\d+)*"  # a number, or a hierarchical address such as 1.0.3
_EVENT = (
    rf"^(?P<event>[-+rdhe]) (?P<time>[\d.eE+-]+) (?P<from>{_NODE}) (?P<to>{_NODE}) (?P<type>\S+) (?P<size>\d+) "
    rf"\S+ -?\d+ (?P<src>{_NODE})[.:](?P<sport>-?\d+) (?P<dst>{_NODE})[.:](?P<dport>-?\d+) "
    r"(?P<seq>-?\d+) (?P<id>\d+)"
)
_PACKET = ("id", "src", "dst")
_SILENT_NS = 10 * 10**9  # a packet with no event for this long has had its last


def recognises(head: bytes) -> bool:
    return re.search(_EVENT, decode(head), re.MULTILINE) is not None


def read(source: Source, warnings: list[str]) -> Spool:
    events = fields(source, having(lines(source, warnings), r"^[-+rd] "), _EVENT, "an ns-2 event", warnings)
    packets = Spool.collect(_finished(_events(source, rows) for rows in events))
    probes = ranked(_settled(packets, _nodes(packets)), "flow")
    if not probes.any(pl.col("recv_ns").is_not_null()):
        raise source.error("no packet in it reaches its destination; trace the last link as well")
    return probes


def _events(source: Source, rows: pl.DataFrame) -> pl.DataFrame:
    """Each as if it were all that is known of its packet."""
    rows = rows.with_columns(time=decimal_ns(pl.col("time"), 10**9), size=pl.col("size").cast(pl.UInt32, strict=False))
    refuse_first(source, rows.filter(pl.col("time").is_null() | pl.col("size").is_null()), "is not an ns-2 event")
    return rows.select(
        pl.col("id").cast(pl.UInt64, strict=False),
        pl.col("src", "dst").cast(pl.Categorical),
        "size",
        seq=pl.col("seq").cast(pl.Int64, strict=False).fill_null(0),
        protocol=pl.when(pl.col("type").is_in(["tcp", "ack"])).then(TCP).otherwise(UDP),
        flow=pl.struct("src", "sport", "dst", "dport").hash(),
        send_ns="time",
        last_ns="time",
        event=pl.col("event").cast(pl.Categorical),
        to=pl.col("to").cast(pl.Categorical),
    )


def _finished(events: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """A row for each packet, with the time of its first event, and its last `event`."""
    on_the_way = pl.DataFrame()
    for piece in events:
        packets = (
            stacked([on_the_way, piece])
            .group_by(_PACKET, maintain_order=True)
            .agg(pl.first("size", "seq", "protocol", "flow", "send_ns"), pl.last("last_ns", "event", "to"))
        )
        over = _is_home(pl.col("dst")) | (pl.col("event") == "d")
        over |= pl.col("last_ns") < pl.col("last_ns").max() - _SILENT_NS
        yield packets.filter(over)
        on_the_way = packets.filter(~over)
    yield on_the_way


def _is_home(node: pl.Expr) -> pl.Expr:
    return (pl.col("event") == "r") & (pl.col("to") == node)


def _nodes(packets: Spool) -> pl.DataFrame:
    """Each destination's `node`. That of a hierarchical address is where most of its packets end their way."""
    ends = packets.grouped(["dst", "to"], count=(pl.col("event") == "r").sum()).group_by("dst", "to").sum()
    usual = ends.sort("count").unique("dst", keep="last")
    return usual.select(
        "dst", node=pl.when(pl.col("dst").cast(pl.String).str.contains(r"\.")).then("to").otherwise("dst")
    )


def _settled(packets: Spool, nodes: pl.DataFrame) -> Spool:
    """Those that arrived or were lost.

    A packet with no arrival and no drop is still on its way when the simulation ends, or was dropped on a link
    that is not traced. Only the second is followed by arrivals.
    """

    def with_arrival(piece: pl.DataFrame) -> pl.DataFrame:
        known = piece.join(nodes, on="dst", how="left", maintain_order="left")
        return known.with_columns(recv_ns=pl.when(_is_home(pl.col("node"))).then("last_ns"))

    timed, arrived = packets.view(with_arrival), pl.col("recv_ns").is_not_null()
    latest = timed.grouped(["flow"], latest=pl.col("send_ns").filter(arrived).max()).group_by("flow").max()

    def probes(piece: pl.DataFrame) -> pl.DataFrame:
        known = piece.join(latest, on="flow", how="left", maintain_order="left")
        return known.filter(arrived | (pl.col("event") == "d") | (pl.col("send_ns") < pl.col("latest"))).select(
            pl.col("src", "dst", "size", "send_ns", "recv_ns", "flow", "seq", "protocol"),
            lost=~arrived,
            order_ns="send_ns",
            timing=pl.lit("ns-2", pl.Categorical),
        )

    return timed.transform(probes)
