"""The send times of a capture's RTP packets, and each stream's loss, reordering and jitter."""

from functools import partial

import polars as pl

from bwtrace.passes.udp.traffic import Traffic
from bwtrace.tables.frames import OWN, owned, stacked
from bwtrace.tables.schemas import FLOW
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.lookup import only_flows
from bwtrace.timing.udp import rtp, webrtc

_MAIN_SHARE = 0.9  # of a flow's packets; the rest may be retransmissions and padding, in streams of their own


def with_send_times(packets: Spool, heads: pl.DataFrame) -> list[tuple[str, Spool]]:
    """What `rtp.COUNTER` read, by its timing, with `due_ns` unless that is none."""
    clocks, stamped = rtp.clocks(stacked(packets.map(rtp.outline))), webrtc.send_time_ids(rtp.COUNTER.read(heads))
    clocks = clocks.join(stamped, on="flow", how="anti")
    is_usable = pl.col("hz").is_not_null() & pl.col("sent_in_turn")
    clocked = clocks.filter(is_usable, ((pl.col("len") * is_usable).sum() > _MAIN_SHARE * pl.sum("len")).over("flow"))
    ways = (
        (webrtc.ABS_SEND_TIME, stamped.join(packets.grouped(["flow"]), on="flow", how="semi"), _by_stamps),
        (rtp.RTP_CLOCK, clocked, _by_clocks),
        ("none", clocks.join(clocked, on="flow", how="anti"), lambda _, piece: piece),
    )
    return [
        (timing, packets.transform(partial(only_flows, flows=flows["flow"])).transform(partial(timed, flows)))
        for timing, flows, timed in ways
        if flows.height
    ]


def _by_clocks(clocks: pl.DataFrame, packets: pl.DataFrame) -> pl.DataFrame:
    rows = packets.select(*rtp.STREAM, "time_ns", ticks=rtp.ticks(packets))
    rows = rows.join(clocks, on=rtp.STREAM, how="left", maintain_order="left")
    return packets.hstack(rows.select(due_ns=rtp.clock_ns(pl.col("ticks"), pl.col("first_ticks"), pl.col("hz"), 32)))


def _by_stamps(stamped: pl.DataFrame, packets: pl.DataFrame) -> pl.DataFrame:
    found = webrtc.elements(packets, 3)
    rows = found.hstack(packets["flow", "time_ns"][found["row"]]).join(stamped, on=["flow", "id"])
    rows = rows.sort("row").filter(webrtc.in_turn())
    due = rows.select(due_ns=rtp.clock_ns(pl.col("value"), pl.col("first_value"), webrtc.HZ, webrtc.BITS)).to_series()
    return packets.with_columns(due.clear(packets.height).scatter(rows["row"], due))


def streams(traffic: Traffic) -> pl.DataFrame | None:
    """A row for each, with its flow's addresses and the fields of a `Stream`."""
    if traffic.flows.is_empty() or not len(flows := traffic.of(rtp.RTP.name)):
        return None
    packets = traffic.packets.transform(lambda piece: rtp.COUNTER.read(only_flows(piece, flows)))
    if not packets.height:
        return None
    timed = packets.transform(partial(_by_clocks, rtp.clocks(stacked(packets.map(rtp.outline)))))

    def totals(piece: pl.DataFrame) -> pl.DataFrame:
        rows = owned(rtp.counts(piece.select(*FLOW, *rtp.STREAM, "seq", "time_ns", "due_ns", OWN)))
        sums = pl.sum("step", "late", "jitter_s"), pl.col("jitter_s").count().alias("timed")
        return rows.group_by(*FLOW, "stream").agg(pl.len(), *sums, most=pl.max("jitter_s"))

    return (
        timed.with_margins(totals, "counting RTP")
        .whole()
        .group_by(*FLOW, ssrc="stream")
        .agg(
            packets=pl.sum("len"),
            lost=pl.sum("step") - pl.sum("len"),
            reordered=pl.sum("late"),
            jitter_s=pl.when(pl.sum("timed") > 1).then(pl.sum("jitter_s") / (pl.sum("timed") - 1)),
            max_jitter_s=pl.max("most"),
        )
        .sort(-pl.col("packets").cast(pl.Int64), "ssrc")
    )
