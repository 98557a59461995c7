"""Probes from one capture at an RTP sender, with the arrivals that its receiver reported."""

from functools import partial
from typing import NamedTuple

import polars as pl

from bwtrace.passes.repairs.captures import reassemble
from bwtrace.passes.udp.traffic import Traffic
from bwtrace.tables.frames import stacked
from bwtrace.tables.schemas import FLOW, HOSTS, REPLY
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.lookup import of_flow, only_flows
from bwtrace.timing.udp import feedback, rtp
from bwtrace.timing.udp.feedback import FeedbackMessages
from bwtrace.timing.udp.interface import FEWEST

_QUEUE_NS = 2_000_000  # a receiver's program may stamp its packets this much later than its own capture does
_ROUND_NS = 1_000_000  # the receiver's clock is moved by multiples of this, so that its ticks stay round numbers
_LAST_REPORT_NS = 2 * 10**9  # after the last packet; a later one may be about the same numbers, a wrap further on
_MOST = 0.9  # of the packets; the last few are never reported
_NUMBER = ("flow", "turn")
_SEND, _RECV, _LOST, _TURN = pl.col("send_ns"), pl.col("recv_ns"), pl.col("lost"), pl.col("turn")


class Reported(NamedTuple):
    """Each flow's reports have a clock of their own, so only one flow can speak for a path."""

    main: list[Spool]
    lesser: list[Spool]


def reported_probes(traffic: Traffic, rtcp: pl.DataFrame, paths: pl.DataFrame, warnings: list[str]) -> Reported:
    """Of the flows that were captured before they crossed. `paths` say what their TTLs show: `leaving`, `arrived`."""
    if rtcp.is_empty() or traffic.flows.is_empty() or not len(flows := traffic.of(rtp.RTP.name)):
        return Reported([], [])
    if (ids := feedback.number_ids(rtp.COUNTER.read(only_flows(traffic.heads, flows)))).is_empty():
        return Reported([], [])
    if (heard := FeedbackMessages.of(rtcp.sort("time_ns", maintain_order=True))).table.is_empty():
        return Reported([], [])
    packets = reassemble(traffic.packets).transform(lambda piece: _sent(only_flows(piece, flows), ids))
    heard = heard._replace(table=_of_flows(heard.table, packets.grouped(["flow", "stream", *FLOW]).unique()))
    if heard.table.is_empty():
        return Reported([], [])
    packets = packets.transform(partial(only_flows, flows=heard.table["flow"].unique()))
    fates = packets.with_margins(partial(_with_fates, heard, packets.last("time_ns")), "reading feedback")
    chosen = _with_stretches(_before_crossing(fates, paths), fates)
    if (used := int(chosen["count"].sum())) < _MOST * (total := int(chosen["sent"].sum())):
        warnings.append(
            "RTCP's feedback does not cover all packets, so only one stretch of each flow, without a gap, is "
            f"used: {used:,} of {total:,} packets"
        )
    is_main = pl.col("flow") == pl.col("flow").sort_by("bytes", "flow").last().over(HOSTS)
    parts = (chosen.filter(is_main), chosen.filter(~is_main))
    return Reported(*([fates.transform(partial(_probes, some))] if some.height else [] for some in parts))


def _sent(packets: pl.DataFrame, ids: pl.DataFrame) -> pl.DataFrame:
    rows = rtp.COUNTER.read(packets)
    return rows.select(
        *FLOW, "flow", "stream", "traffic", "has_data", "time_ns", size="ip_size", seq=feedback.numbers(rows, ids)
    )


def _of_flows(messages: pl.DataFrame, streams: pl.DataFrame) -> pl.DataFrame:
    """The messages with the `flow` that each is about: the one it replies to, else the only one with its stream."""
    flows = streams.unique("flow").select(**REPLY, replied="flow")
    owners = streams.select("flow", pl.col("stream").cast(pl.Int64), src="dst", dst="src")
    rows = messages.join(flows, on=FLOW, how="left", maintain_order="left").join(
        owners.unique(["stream", *HOSTS], keep="none"), on=["stream", *HOSTS], how="left", maintain_order="left"
    )
    rows = rows.with_columns(flow=pl.coalesce("replied", "flow")).drop_nulls("flow")
    # Some receivers name no stream.
    named = pl.concat([owners.select("flow", "stream"), owners.select("flow", stream=pl.lit(0, pl.Int64))])
    rows = rows.join(named, on=["flow", "stream"], how="semi", maintain_order="left")
    return rows.with_columns(reference=feedback.unwrapped("reference", 24))


def _with_fates(heard: FeedbackMessages, final_ns: int, packets: pl.DataFrame) -> pl.DataFrame:
    """With `lost`, which is null if no report tells, and `recv_ns`.

    A packet `starts` a stretch if the fate of the number before is unknown. `absent` says that the next number was
    reported missing, and that the capture lacks it too.
    """
    first_ns, last_ns = packets["time_ns"][0], packets["time_ns"][-1]
    during = pl.col("time_ns").is_between(first_ns, last_ns + _LAST_REPORT_NS * (last_ns == final_ns))
    sent = packets.with_columns(turn=feedback.unwrapped("seq", 16))
    told = heard.statuses(feedback.placed(heard.table.filter(during), sent))
    known = told.join(sent.unique(_NUMBER, keep="none"), on=_NUMBER, how="semi")  # a report may mean either of two
    absent = told.filter("lost").join(sent, on=_NUMBER, how="anti").select("flow", _TURN - 1, absent=True)
    for more in (known, absent, known.select("flow", _TURN + 1, follows=True)):
        sent = sent.join(more, on=_NUMBER, how="left", maintain_order="left")
    starts = _LOST.is_not_null() & pl.col("follows").is_null()
    return sent.with_columns(starts=starts).rename({"time_ns": "send_ns"}).drop("turn", "follows", "stream")


def _before_crossing(fates: Spool, paths: pl.DataFrame) -> pl.DataFrame:
    """The flows whose reports tell more than the capture's own times, with the `least` receive time less send time.

    At the receiver the reports repeat the capture: the same packets are missing, and the delay is constant.
    """
    delay = _RECV - _SEND
    parts = fates.grouped(
        ["flow", *HOSTS],
        bytes=pl.col("size").cast(pl.Int64).sum(),
        sent=pl.len(),
        timed=_RECV.count(),
        present=(_LOST & ~_LOST.shift().fill_null(False)).sum(),
        absent=pl.sum("absent"),
        least=delay.min(),
        spread=(delay - delay.min()).quantile(0.75),
    )
    flows = parts.group_by("flow", *HOSTS).agg(
        pl.sum("bytes", "sent", "timed", "present", "absent"), pl.min("least"), pl.median("spread")
    )
    crossed = pl.col("leaving") | (pl.col("present") > 0) | (pl.col("spread") > _QUEUE_NS)
    return flows.join(paths.select(*HOSTS, "leaving", "arrived"), on=HOSTS).filter(
        pl.col("timed") >= FEWEST, pl.col("absent") <= pl.col("present"), crossed, ~pl.col("arrived")
    )


def _with_stretches(flows: pl.DataFrame, fates: Spool) -> pl.DataFrame:
    """With the `count`, `first_ns` and `last_ns` of each one's longest run of packets whose fates are all known.

    Packets of unknown fate may have taken the link's time. Left out, they would make it look slower, and taken to have
    arrived, faster. The run must also have seen the queue nearly empty, since a full one would pass for a policer.
    """
    starts = fates.where(pl.col("starts")).whole().select("flow", "send_ns", stretch=_SEND)
    timed = _SEND.filter(_RECV.is_not_null())

    def of_piece(piece: pl.DataFrame) -> pl.DataFrame:
        rows = piece.drop_nulls("lost").join_asof(starts, on="send_ns", by="flow", check_sortedness=False)
        return rows.group_by("flow", "stretch").agg(
            count=pl.len(), first_ns=timed.min(), last_ns=timed.max(), floor=(_RECV - _SEND).min()
        )

    parts = stacked(fates.map(of_piece)).group_by("flow", "stretch")
    stretches = parts.agg(pl.sum("count"), pl.min("first_ns", "floor"), pl.max("last_ns")).join(flows, on="flow")
    drains = pl.col("floor") - pl.col("least") < _QUEUE_NS + pl.col("spread") / 4
    return stretches.filter(drains, pl.col("count") >= FEWEST).sort("count", "first_ns").unique("flow", keep="last")


def _probes(flows: pl.DataFrame, fates: pl.DataFrame) -> pl.DataFrame:
    """The receiver's clock starts anywhere. It is set to the capture's, as if the quickest packet took no time."""
    rows = only_flows(fates, flows["flow"]).drop_nulls("lost")
    rows = rows.filter(_SEND.is_between(of_flow(rows, flows, "first_ns"), of_flow(rows, flows, "last_ns")))
    return rows.drop("absent", "starts").with_columns(
        recv_ns=_RECV - of_flow(rows, flows, "least") // _ROUND_NS * _ROUND_NS,
        order_ns=_SEND,
        timing=pl.lit(feedback.TRANSPORT_FEEDBACK, pl.Categorical),
    )
