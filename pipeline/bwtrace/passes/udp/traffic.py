"""Tells what each flow of a capture is, from its first packets."""

from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.passes.udp.quic import followed, with_round_trips
from bwtrace.read.captures.network import IP_ESP, UDP
from bwtrace.tables.frames import only, per_group, stacked
from bwtrace.tables.result import ANSWERED
from bwtrace.tables.schemas import FLOW, PAYLOAD_WORDS, REPLY
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.lookup import in_flows, of_flow
from bwtrace.timing.udp import PROTOCOLS, QUIC, RTP
from bwtrace.timing.udp.interface import FEWEST

_HEAD = 256  # packets of a flow
_READ = ("flow", "time_ns", "protocol", "payload_size", "payload_captured", *PAYLOAD_WORDS)
_IS_DATAGRAM = pl.col("protocol").is_in([UDP, IP_ESP]) & (pl.col("fragment_offset") == 0)
_ACK_BYTES = 200
_MOST_PER_ANSWER = 50  # packets; a sender that hears less often cannot follow a queue


class Traffic(NamedTuple):
    packets: Spool  # with `traffic`, and what else their flows' headers tell, if any flow is known
    flows: pl.DataFrame  # those that are known: their `flow`, `traffic`, `reply`, and whether they `has_data`
    heads: pl.DataFrame  # the first packets of those that are RTP

    def of(self, name: str) -> pl.Series:
        return self.flows.filter(traffic=name)["flow"]


def traffic_of(packets: Spool) -> Traffic:
    totals, heads = _outline(packets)
    if heads.is_empty():
        return Traffic(packets, pl.DataFrame(), heads)
    replies = totals.select(**REPLY, reply="flow", answers="count", answer_bytes="bytes")
    flows, left = totals.join(replies, on=FLOW, how="left", nulls_equal=True), heads
    name = pl.lit(None, pl.String)
    for protocol in PROTOCOLS:
        if len(found := protocol.flows(left)):
            own = pl.col("flow").is_in(found.implode())
            name, left = pl.coalesce(name, pl.when(own).then(pl.lit(protocol.name))), left.filter(~own)
    flows = _with_replies(flows.with_columns(traffic=name))
    if flows.is_empty():
        return Traffic(packets, pl.DataFrame(), heads.clear())
    if (quic := flows.filter(traffic=QUIC.name)).height:
        packets, quic = followed(packets, quic)
        own_heads = heads.join(quic["flow", "reply"], on="flow", maintain_order="left")
        packets = with_round_trips(packets, quic, own_heads)
        flows = pl.concat([flows.filter(pl.col("traffic") != QUIC.name), quic])
    flows = flows.select("flow", "reply", "has_data", pl.col("traffic").cast(pl.Categorical))
    of_rtp = heads.filter(in_flows(flows.filter(traffic=RTP.name)["flow"]))
    return Traffic(packets.view(partial(_labelled, flows)), flows, of_rtp)


def _labelled(flows: pl.DataFrame, packets: pl.DataFrame) -> pl.DataFrame:
    return packets.with_columns(
        traffic=of_flow(packets, flows, "traffic"), has_data=of_flow(packets, flows, "has_data")
    )


def _outline(packets: Spool) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The `count` and `bytes` of each flow of datagrams, and the first packets of those that have enough."""

    def of_piece(piece: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        rows = only(piece[*_READ, *FLOW[:2], *FLOW[3:], "ip_size", "fragment_offset"], _IS_DATAGRAM)
        sums = per_group(
            rows, ["flow"], pl.col(FLOW).first(), count=pl.len(), bytes=pl.col("ip_size").cast(pl.Int64).sum()
        )
        if sums.height == 1:
            return sums, rows[_READ].head(_HEAD).with_row_index("turn")
        return sums, rows[_READ].with_columns(turn=pl.int_range(pl.len()).over("flow"))

    sums, heads, before = [], [], np.zeros(0, np.int64)
    for own, rows in packets.map(of_piece):
        flow = own["flow"].to_numpy()
        before = np.pad(before, (0, max(int(flow.max(initial=0)) + 1 - len(before), 0)))
        heads.append(rows[_READ][np.flatnonzero(before[rows["flow"].to_numpy()] + rows["turn"].to_numpy() < _HEAD)])
        before[flow] += own["count"].to_numpy()
        sums.append(own)
    totals = stacked(sums).group_by("flow").agg(pl.col(FLOW).first(), pl.col("count", "bytes").cast(pl.Int64).sum())
    return totals, only(stacked(heads), in_flows(totals.filter(pl.col("count") >= FEWEST)["flow"]))


def _with_replies(flows: pl.DataFrame) -> pl.DataFrame:
    """Those that are known. Any flow adapts if its receiver keeps answering on the same ports, with small packets."""
    size, answer_size = pl.col("bytes") / pl.col("count"), pl.col("answer_bytes") / pl.col("answers")
    is_answered = (answer_size < _ACK_BYTES) & (size > 3 * answer_size) & (pl.col("answers") >= FEWEST)
    flows = flows.with_columns(answered=is_answered & (_MOST_PER_ANSWER * pl.col("answers") > pl.col("count")))
    flows = flows.with_columns(traffic=pl.coalesce("traffic", pl.when("answered").then(pl.lit(ANSWERED))))
    theirs = flows.filter("answered").select(flow="reply", their_traffic="traffic")
    flows = flows.join(theirs, on="flow", how="left")
    # The audio that comes back in a call is small too, but is data.
    has_data = pl.col("their_traffic").is_null() | pl.col("traffic").eq_missing("RTP")
    known = flows.with_columns(traffic=pl.coalesce("traffic", "their_traffic"), has_data=has_data)
    return known.drop_nulls("traffic").select("flow", *FLOW, "reply", "traffic", "has_data")


def with_answers(traffic: Traffic) -> Spool:
    """A sender's packets, with how long before each datagram its last answer had come."""
    if traffic.flows.is_empty() or traffic.flows["reply"].is_null().all():
        return traffic.packets

    def heard(piece: pl.DataFrame) -> pl.DataFrame:
        rows = piece.select("flow", "time_ns", reply=of_flow(piece, traffic.flows, "reply"))
        answers = rows.drop_nulls().select("time_ns", reply="flow", heard_ns="time_ns")
        last = rows.join_asof(answers, on="time_ns", by="reply", check_sortedness=False)
        heard_s = ((last["time_ns"] - last["heard_ns"]) / 1e9).cast(pl.Float32)
        return piece.with_columns(heard_s=heard_s.fill_null(piece["heard_s"]) if "heard_s" in piece else heard_s)

    return traffic.packets.with_margins(heard, "finding answers")
