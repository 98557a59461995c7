"""What the logs of UDP receivers share: a line for each datagram, with times of day."""

import polars as pl

from bwtrace.read.captures.network import UDP
from bwtrace.read.numbered import with_lost
from bwtrace.read.source import Source
from bwtrace.read.text import DAY_NS, clock_ns, refuse_first, unwrapped

TIME = r"(?:\d\d?: ?\d\d?: ?)?\d+[.,]\d+"


def logged_probes(source: Source, rows: pl.DataFrame) -> pl.DataFrame:
    """From text columns: line, stream, seq, src, src_port, dst, dst_port, sent, received and payload."""
    rows = rows.with_columns(
        pl.col("stream", "seq", "src_port", "dst_port", "payload").cast(pl.UInt32, strict=False).cast(pl.Int64),
        send_ns=clock_ns(pl.col("sent")),
        recv_ns=clock_ns(pl.col("received")),
    )
    bad = pl.any_horizontal(pl.all().is_null()) | (pl.col("payload") > 65535)
    refuse_first(source, rows.filter(bad), "has an impossible number")
    if (rows["send_ns"] == rows["recv_ns"]).all():
        raise source.error("is the sender's log, which has no receive times; give the receiver's")
    if rows["received"].str.contains(":").all():
        recv = unwrapped(pl.col("recv_ns"))
        delay = recv - pl.col("send_ns")
        usual = (delay.first() + DAY_NS // 2) % DAY_NS - DAY_NS // 2
        rows = rows.with_columns(
            recv_ns=recv, send_ns=pl.col("send_ns") + (delay - usual + DAY_NS // 2) // DAY_NS * DAY_NS
        )
    probes = rows.select(
        pl.col("src", "dst").cast(pl.Categorical),
        pl.col("src_port", "dst_port", "stream", "seq", "send_ns", "recv_ns"),
        flow=pl.struct("src", "src_port", "dst", "dst_port").rank("dense") - 1,
        protocol=pl.lit(UDP),
        size=pl.col("payload") + pl.when(pl.col("src").str.contains(":")).then(48).otherwise(28),
        timing=pl.lit("log"),
    )
    return with_lost(probes)
