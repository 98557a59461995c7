"""Probes from a single capture: with stamps where there are any, else with what ordinary traffic shows."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import polars as pl

from bwtrace.passes.flows.conversations import flow_totals
from bwtrace.passes.flows.store import FlowStore
from bwtrace.passes.flows.tcp import TimedLegs, timed_legs
from bwtrace.passes.one_end.expiring import split_expiring
from bwtrace.passes.one_end.ordinary import ordinary_probes, seen_once
from bwtrace.passes.one_end.pings import IS_PING, with_pings
from bwtrace.passes.one_end.stamps import stamped_probes
from bwtrace.passes.paths import MAX_PATHS
from bwtrace.passes.repairs.captures import reassemble
from bwtrace.passes.udp.counted import counted_probes
from bwtrace.passes.udp.feedback import reported_probes
from bwtrace.passes.udp.traffic import Traffic
from bwtrace.read.captures.network import IP_ESP, TCP, UDP
from bwtrace.tables.frames import stacked
from bwtrace.tables.order import quantile
from bwtrace.tables.result import ANSWERED, LEAVING
from bwtrace.tables.schemas import HOSTS
from bwtrace.tables.spool.spool import Spool, piece_rows
from bwtrace.timing.chatter import IS_SERVICE, without_chatter
from bwtrace.timing.lookup import of_path
from bwtrace.timing.one_end.echoes import ROUND_TRIP
from bwtrace.timing.selection import Selection

_FIRST_TTLS = [64, 128, 255]
_OVER_PINGS, _OVER_PROBES = 3, 100  # times their bytes
_OWN_CLOCK_NS = 100_000


class Captured(NamedTuple):
    """TCP's flows are in the store already."""

    stamped: list[Spool]
    plain: list[Spool]  # the other UDP flows
    for_paths: Callable[[], list[Spool]]  # the probes of the paths that may be analysed in full


def captured_probes(
    traffic: Traffic, rtcp: pl.DataFrame, wanted: Selection, store: FlowStore, warnings: list[str], leaving: bool
) -> Captured:
    """`leaving` says that all were captured before they crossed."""
    packets = traffic.packets
    if not packets.height:
        return Captured([], [], list)
    flows = flow_totals(packets)
    paths = _paths(flows).with_columns(pl.col("leaving") | leaving)
    timed, others = split_expiring(packets)
    if ((flows["protocol"] != TCP) & (flows["count"] > 1)).any():
        if traffic.flows.height:  # a header may pass for a stamp
            others = others.where(pl.col("traffic").is_null() | (pl.col("traffic") == ANSWERED))
        timed += [_unless_leaving(part, paths) for part in stamped_probes(others)]
    reported, lesser = reported_probes(traffic, rtcp, paths, warnings)
    timed, paths = timed + reported, _with_reported(paths, reported)
    if traffic.flows.height:
        arrived = _without(flows, timed).join(paths.filter(~pl.col("leaving")), on=HOSTS, how="semi")
        counted = counted_probes(reassemble(packets), traffic, arrived["flow"])
        paths = _with_unharmed(paths, counted)
        timed += filter(lambda part: part.height, (_without_leaving(part, paths) for part in counted))
    legs = _connections(packets, flows, paths, wanted, store, warnings)
    plain = lesser + _plain_streams(packets, flows, paths, timed + lesser, wanted, store)
    return Captured(timed, plain, partial(_for_paths, packets, flows, paths, timed, legs, wanted))


def _for_paths(
    packets: Spool,
    flows: pl.DataFrame,
    paths: pl.DataFrame,
    timed: list[Spool],
    legs: TimedLegs | None,
    wanted: Selection,
) -> list[Spool]:
    pings, worthy = _beside_transfers(timed, paths), without_chatter(paths, pl.col("service"), meant=wanted.names_hosts)
    timed = [_unless_dwarfed(part, paths) for part in timed]
    for part in timed:
        own = part.grouped(HOSTS, echoed=(pl.col("timing") == ROUND_TRIP).any())
        taken = pl.concat([own.select(HOSTS), own.filter("echoed").select(src="dst", dst="src")])
        worthy = worthy.join(taken, on=HOSTS, how="anti")
    order = [-pl.col("bytes"), *(pl.col(name).cast(pl.String) for name in HOSTS)]
    largest = wanted.paths(worthy).bottom_k(MAX_PATHS, by=order).sort(order)
    ordinary = ordinary_probes(packets, flows, largest, legs) if largest.height else []
    return timed + [_with_own_pings(part, pings) for part in ordinary]


def _connections(
    packets: Spool, flows: pl.DataFrame, paths: pl.DataFrame, wanted: Selection, store: FlowStore, warnings: list[str]
) -> TimedLegs | None:
    """They are timed, and added to the store."""
    tcp = flows.filter(protocol=TCP)
    if wanted.names_hosts:
        replies = wanted.paths(tcp.rename({"src": "dst", "dst": "src"}))
        tcp = tcp.filter(pl.col("flow").is_in(pl.concat([wanted.paths(tcp)["flow"], replies["flow"]]).implode()))
    legs = timed_legs(packets, tcp, paths, warnings) if tcp["data"].sum() else None
    chosen = wanted.paths(tcp)["flow"].to_numpy()
    store.unlisted += int((legs.conversations.number[chosen] < 0).sum()) if legs else len(chosen)
    if legs:
        store.add(legs.names, legs.chunks, pl.col("flow").is_in(wanted.paths(legs.names)["flow"].implode()))
    return legs


def _plain_streams(
    packets: Spool, flows: pl.DataFrame, paths: pl.DataFrame, timed: list[Spool], wanted: Selection, store: FlowStore
) -> list[Spool]:
    """The UDP flows that have no stamps or counters."""
    is_udp = pl.col("src_port").is_not_null() & (pl.col("protocol") == UDP)
    udp = _without(wanted.paths(flows.filter(is_udp | (pl.col("protocol") == IP_ESP))), timed)
    store.unlisted += udp.filter(count=1).height
    if (streams := udp.filter(pl.col("count") > 1)).is_empty():
        return []
    streams, datagrams = streams.join(paths, on=HOSTS), reassemble(packets)
    return [
        seen_once(datagrams, some["flow"], bool(leaving))
        for (leaving,), some in streams.sort("leaving").group_by("leaving", maintain_order=True)
    ]


def _with_reported(paths: pl.DataFrame, reported: list[Spool]) -> pl.DataFrame:
    """Packets whose arrival was reported from further on are `leaving`."""
    if not reported:
        return paths
    told = stacked(part.grouped(HOSTS) for part in reported).unique().with_columns(told=True)
    return paths.with_columns(pl.col("leaving") | of_path(paths, told, "told").fill_null(False))


def _with_unharmed(paths: pl.DataFrame, counted: list[Spool]) -> pl.DataFrame:
    """Numbered packets that passed no router, lost none, and got no answer are taken to be `leaving`."""
    if not counted:
        return paths
    lost = stacked(part.grouped(HOSTS, pl.col("lost").any()) for part in counted).group_by(HOSTS).agg(pl.any("lost"))
    unharmed = (pl.col("unrouted") & ~pl.col("answered") & ~pl.col("lost")).fill_null(False)
    return paths.join(lost, on=HOSTS, how="left").with_columns(pl.col("leaving") | unharmed).drop("lost")


def _without_leaving(probes: Spool, paths: pl.DataFrame) -> Spool:
    return probes.transform(lambda piece: piece.filter(~of_path(piece, paths, "leaving")))


def _without(flows: pl.DataFrame, timed: list[Spool]) -> pl.DataFrame:
    for part in timed:
        flows = flows.filter(~pl.col("flow").is_in(part.grouped(["flow"])["flow"].implode()))
    return flows


def _paths(flows: pl.DataFrame) -> pl.DataFrame:
    """Each path's main protocol and bytes. It is `leaving` if only the other direction has passed a router, and
    has `arrived` if only this one has."""
    paths = (
        flows.group_by(*HOSTS, "protocol")
        .agg(
            pl.col("bytes", "data", "count").sum(),
            service=IS_SERVICE.all(),
            unrouted=pl.col("ttl").max().is_in(_FIRST_TTLS),
        )
        .sort("bytes", "protocol")
        .unique(HOSTS, keep="last")
    )
    answers = paths.select(src="dst", dst="src", reply="bytes", far=~pl.col("unrouted"))
    leaving = (pl.col("unrouted") & pl.col("far")).fill_null(False)
    arrived = (~pl.col("unrouted") & ~pl.col("far")).fill_null(False)
    return paths.join(answers, on=HOSTS, how="left").with_columns(
        leaving=leaving, arrived=arrived, answered=pl.col("reply").is_not_null()
    )


def _unless_leaving(probes: Spool, paths: pl.DataFrame) -> Spool:
    """Stamps captured where they were written have crossed no path."""

    def at_sender(piece: pl.DataFrame) -> pl.DataFrame:
        here = of_path(piece, paths, "leaving").fill_null(False) & (piece["timing"] != ROUND_TRIP)
        if not here.any():
            return piece
        return piece.with_columns(
            recv_ns=pl.when(~here).then("recv_ns"),
            lost=pl.col("lost") & ~here,
            timing=pl.when(here).then(pl.lit(LEAVING, pl.Categorical)).otherwise("timing"),
        )

    return probes.transform(at_sender) if paths["leaving"].any() else probes


def _beside_transfers(timed: list[Spool], paths: pl.DataFrame) -> pl.DataFrame:
    """The pings between hosts that also have a TCP transfer, in either direction."""
    transfers = paths.filter(protocol=TCP).select(HOSTS)
    if transfers.is_empty() or not timed:
        return pl.DataFrame()
    either_way = pl.concat([transfers, transfers.select(src="dst", dst="src")])
    return stacked(part.where(IS_PING).whole().join(either_way, on=HOSTS, how="semi") for part in timed)


def _with_own_pings(probes: Spool, pings: pl.DataFrame) -> Spool:
    """Pings cross the transfer's queue if they go its way, or are timed over the round trip."""
    if pings.is_empty() or not probes.height:
        return probes
    src, dst = probes.first("src"), probes.first("dst")
    along = pings.filter(src=src, dst=dst)
    return with_pings(probes, along if along.height else pings.filter(src=dst, dst=src, timing=ROUND_TRIP))


def _unless_dwarfed(probes: Spool, paths: pl.DataFrame) -> Spool:
    """Pings, or a few other probes, tell less than a bulk transfer beside them."""
    transfers = paths.filter(protocol=TCP)
    if transfers.is_empty():
        return probes
    own = probes.grouped(HOSTS, own=pl.col("size").cast(pl.Int64).sum(), pings=IS_PING.all())
    own = own.group_by(HOSTS).agg(pl.sum("own"), pl.all("pings"))
    against = own.filter("pings").join(transfers.select("bytes", src="dst", dst="src"), on=HOSTS)
    rivals = pl.concat([own.join(transfers.select(*HOSTS, "bytes"), on=HOSTS), against])
    dwarfed = rivals.filter(
        pl.col("bytes") > pl.when("pings").then(_OVER_PINGS).otherwise(_OVER_PROBES) * pl.col("own")
    )
    if dwarfed.is_empty():
        return probes
    return probes.transform(lambda piece: piece.join(dwarfed, on=HOSTS, how="anti", maintain_order="left"))


def might_be_leaving(packets: Spool, probes: Spool) -> bool:
    """Whether one path's stamped probes show no sign of having crossed anything: no router, and no queue."""
    delay = probes.slice(0, piece_rows())["delay_ns"].drop_nulls().to_numpy()
    if len(delay) < 100 or quantile(delay[:100_000], 0.9) > _OWN_CLOCK_NS:
        return False
    src, dst = probes.first("src"), probes.first("dst")
    return src != dst and packets.max(pl.col("ttl").filter(src=src, dst=dst)) in _FIRST_TTLS
