"""A QUIC endpoint's qlog. What it sent is timed by the ACKs, and what it received has only its arrival.

Besides those of a probe, each row has the columns by which `passes/qlogs.py` pairs two logs or trims one alone.
"""

import re

import polars as pl

from bwtrace.read.captures.network import UDP
from bwtrace.read.logs.qlog.connection import Connection
from bwtrace.read.logs.qlog.dialects import Dialect
from bwtrace.read.logs.qlog.fields import FieldError, Fields
from bwtrace.read.logs.qlog.packets import OpenPackets
from bwtrace.read.logs.qlog.records import events
from bwtrace.read.source import Source
from bwtrace.read.text import decode
from bwtrace.tables.spool.spool import Spool

NAME = "qlog"

_MARK = re.compile(r'"qlog_version"|"qlog_format"|"urn:ietf:params:qlog:|"event_fields"|"(quic|transport):packet_')
_FLOWS = {
    "flow": pl.UInt32,
    "src": pl.Categorical,
    "dst": pl.Categorical,
    "src_port": pl.UInt16,
    "dst_port": pl.UInt16,
    "base_rtt_ns": pl.Int64,
    "overhead": pl.UInt8,
    "is_outgoing": pl.Boolean,
    "from_server": pl.Boolean,
    "ids": pl.Categorical,
}


def recognises(head: bytes) -> bool:
    text = decode(head).lstrip()  # which also takes the separator of JSON-SEQ
    return text.startswith("{") and bool(_MARK.search(text))


def read(source: Source, warnings: list[str]) -> Spool:
    backlog, remarks = OpenPackets(), list[str]()
    flows = pl.DataFrame(_flows(source, backlog, remarks), _FLOWS)
    packets = backlog.finish()
    if not packets.height:
        cause = "is cut off before its first packet" if remarks else "has no packet_sent or packet_received event"
        raise source.error(f"is a qlog, but {cause}")
    warnings += remarks

    def probes(piece: pl.DataFrame) -> pl.DataFrame:
        piece = piece.hstack(flows.drop("flow")[piece["flow"]])
        return piece.with_columns(
            size=pl.col("size") + pl.col("overhead") * ~pl.col("is_coalesced"),
            seq="number",
            protocol=pl.lit(UDP, pl.UInt8),
            traffic=pl.lit("QUIC", pl.Categorical),
            timing=pl.when("is_outgoing").then(pl.lit("acks")).otherwise(pl.lit("none")).cast(pl.Categorical),
        ).drop("is_coalesced")

    return packets.view(probes)


def _flows(source: Source, backlog: OpenPackets, warnings: list[str]) -> list[Fields]:
    """Reads the packets into the backlog."""
    connections: dict[tuple[Dialect, str], Connection] = {}
    dialect = None
    for number, (trace, record) in enumerate(events(source, warnings), 1):
        try:
            if dialect is None or dialect.trace is not trace:
                dialect = Dialect(trace)
            if (event := dialect.event(record)).name:
                if (key := (dialect, event.group)) not in connections:
                    connections[key] = Connection(2 * len(connections), dialect, event.group, backlog)
                connections[key].take(event)
        except FieldError as problem:
            raise source.error(f"event {number:,} {problem}") from None
    return [flow for connection in connections.values() for flow in connection.flows()]
