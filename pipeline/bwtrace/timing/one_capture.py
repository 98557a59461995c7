"""Probes from a single capture: with stamps where there are any, else with what ordinary traffic shows."""

from itertools import chain

import numpy as np
import polars as pl

from bwtrace.read.network import TCP
from bwtrace.tables.schemas import HOSTS
from bwtrace.tables.sorting import sorted_by
from bwtrace.tables.spool import Spool, only, piece_rows
from bwtrace.timing.echoes import ROUND_TRIP
from bwtrace.timing.lookup import in_flows, of_path
from bwtrace.timing.numbering import numbered
from bwtrace.timing.paths import MAX_PATHS, too_many
from bwtrace.timing.replies import split_expiring
from bwtrace.timing.selection import Selection
from bwtrace.timing.stamped import stamped_probes
from bwtrace.timing.tcp import ACKS, tcp_times

SENDER = "sender"
_FIRST_TTLS = [64, 128, 255]
_OF_FLOW = (*HOSTS, "flow", "protocol")
_KEPT = (*_OF_FLOW, "send_ns", "recv_ns", "lost", "timing")
_UNREAD = ("wire_size", "ttl", "ip_id", "fragment_offset", "more_fragments", "interface", "payload_24")
_CARRIES = (pl.col("payload_size") > 0) & (pl.col("payload_captured") >= 12)
_OWN_CLOCK_NS = 100_000


def captured_probes(packets: Spool, wanted: Selection, warnings: list[str]) -> list[Spool]:
    if not packets.height:
        return []
    firsts, ttl = pl.col(*HOSTS, "protocol").first(), pl.col("ttl").max()
    size = pl.col("ip_size").cast(pl.Int64)
    flows = packets.grouped(
        ["flow"], firsts, ttl, bytes=size.sum(), data=(size * _CARRIES).sum(), count=pl.len().cast(pl.Int64)
    )
    flows = flows.group_by("flow").agg(firsts, ttl, pl.col("bytes", "data", "count").sum())
    paths = _paths(flows)
    timed, others = split_expiring(packets)
    if (flows["protocol"] != TCP).any():
        timed += [_unless_leaving(part, paths) for part in stamped_probes(others)]
    # A few pings beside a bulk transfer tell less than it does.
    timed = [_unless_dwarfed(part, paths) for part in timed]
    for part in timed:
        own = part.grouped(HOSTS, echoed=(pl.col("timing") == ROUND_TRIP).any())
        paths = paths.join(own, on=HOSTS, how="anti")
        paths = paths.join(own.filter("echoed").select(src="dst", dst="src"), on=HOSTS, how="anti")
    paths = wanted.paths(paths).sort(-pl.col("bytes"), pl.col(HOSTS).cast(pl.String))
    if paths.height > MAX_PATHS:
        warnings.append(too_many(paths.height))
    return timed + _ordinary(packets, flows, paths.head(MAX_PATHS))


def _paths(flows: pl.DataFrame) -> pl.DataFrame:
    """Each path's main protocol and bytes. It is `leaving` if only the other direction has passed a router."""
    paths = (
        flows.group_by(*HOSTS, "protocol")
        .agg(pl.col("bytes").sum(), unrouted=pl.col("ttl").max().is_in(_FIRST_TTLS))
        .sort("bytes", "protocol")
        .unique(HOSTS, keep="last")
    )
    answers = paths.select(src="dst", dst="src", far=~pl.col("unrouted"))
    leaving = (pl.col("unrouted") & pl.col("far")).fill_null(False)
    return paths.join(answers, on=HOSTS, how="left").with_columns(leaving=leaving)


def _unless_leaving(probes: Spool, paths: pl.DataFrame) -> Spool:
    """Stamps captured where they were written have crossed no path."""

    def at_sender(piece: pl.DataFrame) -> pl.DataFrame:
        here = of_path(piece, paths, "leaving").fill_null(False) & (piece["timing"] != ROUND_TRIP)
        if not here.any():
            return piece
        return piece.with_columns(
            recv_ns=pl.when(~here).then("recv_ns"),
            lost=pl.col("lost") & ~here,
            timing=pl.when(here).then(pl.lit(SENDER, pl.Categorical)).otherwise("timing"),
        )

    return probes.transform(at_sender) if paths["leaving"].any() else probes


def _unless_dwarfed(probes: Spool, paths: pl.DataFrame) -> Spool:
    transfers = paths.filter(protocol=TCP)
    if transfers.is_empty():
        return probes
    own = probes.grouped(HOSTS, own=pl.col("size").cast(pl.Int64).sum()).group_by(HOSTS).sum()
    dwarfed = own.join(transfers, on=HOSTS).filter(pl.col("bytes") > 100 * pl.col("own"))
    if dwarfed.is_empty():
        return probes
    return probes.transform(lambda piece: piece.join(dwarfed, on=HOSTS, how="anti", maintain_order="left"))


def _ordinary(packets: Spool, flows: pl.DataFrame, paths: pl.DataFrame) -> list[Spool]:
    if paths.is_empty():
        return []
    ways = [
        [flows.filter(src=a, dst=b, protocol=protocol) for a, b in ((src, dst), (dst, src))]
        for src, dst, protocol in paths.select(*HOSTS, "protocol").rows()
    ]
    packets = packets.where(in_flows(pl.concat(chain(*ways))["flow"]))
    return [
        numbered(sorted_by(_of_path(packets, out, in_flows(back["flow"]), *about), "order_ns"), "src")
        for (out, back), about in zip(ways, paths.select("protocol", "unrouted", "leaving").rows(), strict=True)
    ]


def _of_path(packets: Spool, flows: pl.DataFrame, back: pl.Expr, protocol: int, unrouted: bool, leaving: bool) -> Spool:
    out, probes = in_flows(flows["flow"]), None
    if protocol == TCP and flows["data"].sum() > 52 * flows["count"].sum():
        both_ways = packets.transform(lambda piece: only(piece.drop(_UNREAD, strict=False), out & _CARRIES | back))
        probes = tcp_times(both_ways, out, back, bool(unrouted))
    if probes is None or (leaving and probes.first("timing") != ACKS):
        time, unknown = pl.col("time_ns"), pl.lit(None, pl.Int64)
        times = {"send_ns": time, "recv_ns": unknown} if leaving else {"send_ns": unknown, "recv_ns": time}
        timing = pl.lit(SENDER if leaving else "none", pl.Categorical)
        own = packets.transform(lambda piece: only(piece.select(*_OF_FLOW, "time_ns", "ip_size"), out))
        probes = own.view(lambda piece: piece.with_columns(**times, lost=False, timing=timing))
    return probes.view(lambda piece: piece.select(*_KEPT, size="ip_size", order_ns=pl.coalesce("send_ns", "time_ns")))


def might_be_leaving(packets: Spool, probes: Spool) -> bool:
    """Whether one path's stamped probes show no sign of having crossed anything: no router, and no queue."""
    delay = probes.slice(0, piece_rows())["delay_ns"].drop_nulls().to_numpy()
    if len(delay) < 100 or np.quantile(delay[:100_000], 0.9) > _OWN_CLOCK_NS:
        return False
    src, dst = probes.first("src"), probes.first("dst")
    return src != dst and packets.max(pl.col("ttl").filter(src=src, dst=dst)) in _FIRST_TTLS
