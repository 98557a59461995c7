"""ns-2's wired trace format, as `trace-all` writes it.

A line is: event, time, from node, to node, type, size, flags, flow id, source, destination, number, packet id.
A packet is sent at its first event, and received when it reaches its destination node.
"""

import re

import polars as pl

from bwtrace.read.source import Source
from bwtrace.read.text import decimal_ns, decode, lines, refuse_first

_EVENT = r"^([-+rdhe]) ([\d.eE+-]+) (\d+) (\d+) (\S+) (\d+) \S+ (-?\d+) (\d+)\.(-?\d+) (\d+)\.(-?\d+) (-?\d+) (\d+)"
_FIELDS = ["event", "time", "from", "to", "type", "size", "fid", "src", "sport", "dst", "dport", "seq", "id"]
_TCP, _UDP = 6, 17


def recognises(head: bytes) -> bool:
    return re.search(_EVENT, decode(head), re.MULTILINE) is not None


def read(source: Source, warnings: list[str]) -> pl.DataFrame:
    text = lines(source, warnings).filter(pl.col("text").str.contains(r"^[-+rd] "))
    events = text.select("line", pl.col("text").str.extract_groups(_EVENT).struct.rename_fields(_FIELDS))
    events = events.unnest("text").with_columns(
        time=decimal_ns(pl.col("time"), 10**9), size=pl.col("size").cast(pl.UInt32, strict=False)
    )
    unreadable = pl.col("time").is_null() | pl.col("size").is_null()
    if events.height > 1 and events.tail(1).select(unreadable).item():
        warnings.append(f"{source.name}: cut off in its last line; using the events before it")
        events = events.head(-1)
    refuse_first(source, events.filter(unreadable), "is not an ns-2 event")
    arrival = (pl.col("event") == "r") & (pl.col("to") == pl.col("dst"))
    packets = events.group_by("id", "src", "dst", maintain_order=True).agg(
        pl.col("type", "size", "seq").first(),
        flow=pl.concat_str("src", "sport", "dst", "dport", separator=" ").first(),
        send_ns=pl.col("time").min(),
        recv_ns=pl.col("time").filter(arrival).first(),
        dropped=(pl.col("event") == "d").any(),
    )
    # A packet with no arrival and no drop is still on its way when the simulation ends, or was dropped on
    # a link that is not traced; only the second is followed by arrivals.
    overtaken = pl.col("send_ns") < pl.when(pl.col("recv_ns").is_not_null()).then("send_ns").max().over("flow")
    packets = packets.filter(pl.col("recv_ns").is_not_null() | pl.col("dropped") | overtaken)
    if not packets["recv_ns"].count():
        raise source.error("no packet in it reaches its destination; trace the last link as well")
    return packets.select(
        pl.col("src", "dst").cast(pl.Categorical),
        "size",
        "send_ns",
        "recv_ns",
        flow=pl.col("flow").rank("dense") - 1,
        seq=pl.col("seq").cast(pl.Int64, strict=False).fill_null(0),
        protocol=pl.when(pl.col("type").is_in(["tcp", "ack"])).then(_TCP).otherwise(_UDP),
        lost=pl.col("recv_ns").is_null(),
        order_ns="send_ns",
        timing=pl.lit("ns-2"),
    )
