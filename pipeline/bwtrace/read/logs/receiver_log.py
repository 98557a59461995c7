"""What the logs of UDP receivers share: a line for each datagram, with times of day."""

from collections.abc import Iterable
from typing import Literal

import polars as pl

from bwtrace.read.captures.network import UDP
from bwtrace.read.numbered import all_with_lost, ranked
from bwtrace.read.source import Source
from bwtrace.read.text import refuse_first
from bwtrace.read.times import DAY_NS, RunningOn, clock_ns
from bwtrace.tables.spool.spool import Spool

TIME = r"(?:\d\d?: ?\d\d?: ?)?\d+[.,]\d+"


def logged_probes(source: Source, pieces: Iterable[pl.DataFrame], zone: Literal["local", "utc"]) -> Spool:
    """From text columns: line, stream, seq, src, src_port, dst, dst_port, sent, received and payload."""
    source.calendar.times_of_day = zone
    past_midnight = _PastMidnight()
    probes = Spool.collect(_probes(past_midnight(_numbers(source, rows))) for rows in pieces)
    if not probes.any(pl.col("send_ns") != pl.col("recv_ns")):
        raise source.error("is the sender's log, which has no receive times; give the receiver's")
    return all_with_lost(ranked(probes, "flow"))


def _numbers(source: Source, rows: pl.DataFrame) -> pl.DataFrame:
    rows = rows.with_columns(
        pl.col("stream", "seq", "src_port", "dst_port", "payload").cast(pl.UInt32, strict=False).cast(pl.Int64),
        send_ns=clock_ns(pl.col("sent")),
        recv_ns=clock_ns(pl.col("received")),
    )
    bad = pl.any_horizontal(pl.all().is_null()) | (pl.col("payload") > 65535)
    refuse_first(source, rows.filter(bad), "has an impossible number")
    return rows


class _PastMidnight:
    """Receive times run on, and each send time gets the day that keeps the delay as it began."""

    def __init__(self) -> None:
        self._running_on = RunningOn()
        self._usual_ns: int | None = None

    def __call__(self, rows: pl.DataFrame) -> pl.DataFrame:
        if not rows["received"].str.contains(":").all():
            return rows
        recv = self._running_on(rows["recv_ns"])
        delay = recv - rows["send_ns"]
        if self._usual_ns is None:
            self._usual_ns = (delay[0] + DAY_NS // 2) % DAY_NS - DAY_NS // 2
        return rows.with_columns(recv, rows["send_ns"] + (delay - self._usual_ns + DAY_NS // 2) // DAY_NS * DAY_NS)


def _probes(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.select(
        pl.col("src", "dst").cast(pl.Categorical),
        pl.col("src_port", "dst_port", "stream", "seq", "send_ns", "recv_ns"),
        flow=pl.struct("src", "src_port", "dst", "dst_port").hash(),
        protocol=pl.lit(UDP),
        size=pl.col("payload") + pl.when(pl.col("src").str.contains(":")).then(48).otherwise(28),
        timing=pl.lit("log", pl.Categorical),
    )
