"""What a capture adds about TCP when another gives the arrivals: its connections, windows and timestamps."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from bwtrace.passes.contents import contents
from bwtrace.passes.flows.conversations import Conversations, flow_totals
from bwtrace.read.captures.network import TCP
from bwtrace.tables.flow_probes import FEEDBACK
from bwtrace.tables.order import quantiles
from bwtrace.tables.slices import Slices
from bwtrace.tables.spool.spool import Spool, piece_rows
from bwtrace.timing.lookup import of_flow
from bwtrace.timing.tcp.clocks import queued_before_capture, ticks_ns
from bwtrace.timing.tcp.connections import Columns, Connections
from bwtrace.timing.tcp.header import IS_TCP, TSVAL
from bwtrace.timing.tcp.stamps import Stamps
from bwtrace.timing.tcp.times import LONG_WAIT, MOSTLY, TIMESTAMPS

_EARLY = 2**20  # ticks by which a timestamp may lie before its flow's first


def with_connections(packets: Spool) -> Spool:
    """If any are TCP's: with `FEEDBACK`, `tsval`, and `connection`, which is `flow` until ports are reused."""
    if not contents(packets).tcp:
        return packets
    conversations = Conversations.of(flow_totals(packets).filter(protocol=TCP), packets.max(pl.col("flow")) + 1)
    connections = Connections(conversations.number, conversations.side)

    def followed() -> Iterator[pl.DataFrame]:
        for columns in packets.map(Columns.of):
            found, flow = connections.follow(columns), columns.flow.copy()
            flow[found.conversation >= 0] = connections.flow_numbers()[found.headers["leg"][found.conversation >= 0]]
            figures = found.window_share, found.flight_bytes, found.heard_s, found.headers["signals"].copy()
            yield pl.DataFrame({"connection": flow, **dict(zip(FEEDBACK, figures, strict=True))}, nan_to_null=True)

    return packets.beside(Spool.collect(followed())).view(
        lambda piece: piece.with_columns(tsval=pl.when(IS_TCP).then(TSVAL))
    )


def from_first_queue(probes: Spool) -> Spool:
    """One path's probes with the timestamps for send times, if the sender's capture lies behind its own queue."""
    head = probes.slice(0, piece_rows(1 / 5))
    delays = (head["recv_ns"] - head["send_ns"]).drop_nulls().to_numpy()
    if not len(delays) or head["tsval"].count() < MOSTLY * head.height:
        return probes
    clocks, times = _clocks(probes), head["send_ns"].to_numpy()
    late_ns = (head["send_ns"] - _stamp_ns(head, clocks)).drop_nulls().to_numpy()
    if not len(late_ns):
        return probes
    before_ns, after_ns = (quantiles(waits, LONG_WAIT) for waits in (late_ns, delays - delays.min()))
    if not queued_before_capture(before_ns, after_ns, clocks["tick_ns"].to_numpy().max(), np.ptp(times), True):
        return probes

    def restamped(piece: pl.DataFrame) -> pl.DataFrame:
        sent = _stamp_ns(piece, clocks).fill_null(piece["send_ns"])
        return piece.with_columns(send_ns=sent, order_ns=sent, timing=pl.lit(TIMESTAMPS, pl.Categorical))

    return probes.transform(restamped)


def _clocks(probes: Spool) -> pl.DataFrame:
    """Each flow's `first` timestamp, its `tick_ns`, and `zero_ns`, when its clock showed that first one."""
    stamped = probes.where(pl.col("tsval").is_not_null())
    ends = {
        "first": pl.first("tsval"),
        "last": pl.last("tsval"),
        "began": pl.min("send_ns"),
        "ended": pl.max("send_ns"),
    }
    clocks = (
        stamped.grouped(["flow"], **ends)
        .group_by("flow")
        .agg(pl.first("first"), pl.last("last"), pl.min("began"), pl.max("ended"))
        .sort("flow")
    )
    firsts, lasts = (clocks.select("flow", send_ns=a, tsval=b) for a, b in (("began", "first"), ("ended", "last")))
    points = pl.concat([firsts, stamped.sample().select(firsts.columns), lasts]).join(clocks, on="flow")
    points = points.sort("flow", "send_ns").select("flow", "send_ns", ticks=_ticks(pl.col("tsval"), pl.col("first")))
    own = Stamps(points["send_ns"].to_numpy(), points["ticks"].to_numpy(), Slices.of_runs(points["flow"].to_numpy()))
    clocks = clocks.with_columns(tick_ns=ticks_ns(own, None, Slices.of_counts(np.array([clocks.height]))), zero_ns=0)
    late = stamped.view(lambda piece: piece.select("flow", late=piece["send_ns"] - _stamp_ns(piece, clocks)))
    zeros = late.grouped(["flow"], pl.min("late")).group_by("flow").min()
    return clocks.join(zeros, on="flow").with_columns(zero_ns=pl.col("late") // pl.col("tick_ns") * pl.col("tick_ns"))


def _ticks(value: pl.Expr, first: pl.Expr) -> pl.Expr:
    return (value.cast(pl.Int64) - first + _EARLY) % 2**32 - _EARLY


def _stamp_ns(probes: pl.DataFrame, clocks: pl.DataFrame) -> pl.Series:
    first, tick_ns, zero_ns = (pl.lit(of_flow(probes, clocks, name)) for name in ("first", "tick_ns", "zero_ns"))
    return probes.select(pl.when(tick_ns > 0).then(zero_ns + _ticks(pl.col("tsval"), first) * tick_ns)).to_series()
