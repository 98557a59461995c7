"""Probes from one capture of flows whose senders number their packets."""

from functools import partial

import polars as pl

from bwtrace.passes.udp.rtp import with_send_times
from bwtrace.passes.udp.traffic import Traffic
from bwtrace.read.numbered import with_lost
from bwtrace.tables.frames import OWN
from bwtrace.tables.schemas import FLOW
from bwtrace.tables.spool.spool import Spool
from bwtrace.tables.wrapping import steps_of
from bwtrace.timing.lookup import only_flows
from bwtrace.timing.udp import PROTOCOLS, RTP

_MOST_LEAP, _MOST_SPEED_UP = 1000, 10


def counted_probes(datagrams: Spool, traffic: Traffic, wanted: pl.Series) -> list[Spool]:
    """Of the `wanted` flows. Each part has one `timing`."""
    parts = []
    for name, _, counter in PROTOCOLS:
        if counter and len(flows := traffic.of(name).filter(traffic.of(name).is_in(wanted.implode()))):
            rows = datagrams.transform(lambda piece, flows=flows, read=counter.read: read(only_flows(piece, flows)))  # type: ignore[misc]
            for timing, timed in with_send_times(rows, traffic.heads) if name == RTP.name else [("none", rows)]:
                parts.append(timed.with_margins(partial(_probes, timing, 8 * counter.seq.size), "finding lost packets"))
    return [part for part in parts if part.height]


def _probes(timing: str, bits: int, packets: pl.DataFrame) -> pl.DataFrame:
    """In the order of their numbers, with a row for each that is missing."""
    stream = ["flow", "stream"]
    step, gap_ns = steps_of(pl.col("seq"), bits), pl.col("time_ns").diff()
    # Numbers that leap by far more than the stream sends in that time were set anew.
    leaps = (step.abs() > _MOST_LEAP + _MOST_SPEED_UP * gap_ns / gap_ns.mean().clip(1)).fill_null(False)
    packets = packets.with_columns(pl.col("stream") + 2**32 * leaps.cum_sum().over(stream).cast(pl.Int64))
    turn = step.cum_sum().over(stream)
    rows = packets.select(
        *FLOW,
        *stream,
        "seq",
        "traffic",
        "has_data",
        OWN,
        pl.col("^due_ns$"),
        size="ip_size",
        recv_ns="time_ns",
        turn=turn,
    ).sort(*stream, "turn", "recv_ns")
    # `with_lost` goes by send times. The earliest that each can have arrived serves for those, and copies share one.
    rows = rows.with_columns(send_ns=pl.col("recv_ns").cum_min(reverse=True).over(stream))
    found = with_lost(rows.with_columns(pl.min("send_ns").over(*stream, "turn") + pl.col("turn") * 100), 2**bits)
    due = pl.col("due_ns") if "due_ns" in found else pl.lit(None, pl.Int64)
    found = found.with_columns(send_ns=pl.when(~pl.col("lost")).then(due), timing=pl.lit(timing, pl.Categorical))
    return found.with_columns(order_ns=pl.col("order_ns") - pl.col("turn") * 100).drop("turn", "due_ns", strict=False)
