"""The probes of qlogs. Where both ends logged a connection, their packets pair by number space and number."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import polars as pl

from bwtrace.read.formats import Trace
from bwtrace.read.logs import qlog
from bwtrace.read.logs.qlog.packets import APPLICATION
from bwtrace.tables.errors import InputError
from bwtrace.tables.frames import stacked
from bwtrace.tables.result import LEAVING
from bwtrace.tables.schemas import PROBES
from bwtrace.tables.spool.numbering import numbered
from bwtrace.tables.spool.sorting import sorted_by
from bwtrace.tables.spool.spool import Spool

_ACK_BYTES = 52  # of data a packet; a direction with less only answers the other
_UNLIKE = 0.1  # of the paired packets; if more differ, only their numbers are the same
_PLACE = ["flow", "space", "number"]
_ENDS = ["src", "dst", "src_port", "dst_port"]
_ROLES = ["client", "server"]
_KEPT = {*PROBES.names, "order_ns"}


def are_qlogs(traces: list[Trace]) -> bool:
    """They mix with nothing else."""
    logs, others = ([trace for trace in traces if (trace.format == qlog.NAME) == kind] for kind in (True, False))
    if logs and others:
        raise InputError(logs[0].name, f"is a qlog, and can be combined only with qlogs, not with {others[0].name}")
    return bool(logs)


def qlog_probes(received: list[Trace], sent: list[Trace], warnings: list[str]) -> Spool:
    """Each log says which end it is, so either may be the `sent` one."""
    packets = _joined(received + sent)
    flows = _flows(packets)
    pairs = _pairs(flows, len(received))
    if sent and not pairs.filter(pl.col("file") != pl.col("their_file")).height:
        is_one_end = (flows["from_server"] == flows["is_outgoing"]).n_unique() == 1
        cause = "is of the same end as" if is_one_end else "is of another connection than"
        raise InputError(sent[0].name, f"{cause} {received[0].name}; give the client's and the server's log of one")
    lone = flows.filter(~pl.col("flow").is_in(pl.concat([pairs["flow"], pairs["theirs"]]).implode()))
    if sent and (count := (lone["flow"] // 2).n_unique()):
        warnings.append(f"{sent[0].name}: {count:,} of the connections are in one log only, and are timed by that")
    has_no_address = pl.all_horizontal(pl.col("src", "dst").cast(pl.String).is_in(_ROLES))
    if (nameless := pl.concat([lone, pairs[lone.columns]]).filter(has_no_address)).height:
        warnings.append(
            f"{(received + sent)[min(nameless['file'])].name}: has no addresses, so IPv4 is assumed; over IPv6 each "
            "packet is 20 bytes longer, and each rate about 1.5% higher"
        )
    parts = [packets.transform(partial(_alone, flows=lone))]
    if pairs.height:
        parts.append(_paired(packets, pairs, [trace.name for trace in received + sent]))
    probes = Spool.concat([part.view(_as_probes) for part in parts])
    if not probes.height:
        raise InputError(received[0].name, "is a qlog, but has no packet that is known to have arrived or been lost")
    return numbered(sorted_by(probes, "order_ns"), "flow")


def _as_probes(piece: pl.DataFrame) -> pl.DataFrame:
    return piece.select(sorted(_KEPT.intersection(piece.columns)))


def _joined(logs: list[Trace]) -> Spool:
    """Each file numbered its own flows, two for each connection."""

    def renumbered(piece: pl.DataFrame, first: int, file: int) -> pl.DataFrame:
        return piece.with_columns(pl.col("flow") + first, file=pl.lit(file, pl.UInt32))

    parts, first = [], 0
    for file, log in enumerate(logs):
        parts.append(log.table.view(partial(renumbered, first=first, file=file)))
        first += (log.table.max(pl.col("flow")) | 1) + 1
    return Spool.concat(parts)


def _flows(packets: Spool) -> pl.DataFrame:
    fixed = pl.col("file", "ids", "is_outgoing", "from_server", "overhead", *_ENDS).first()
    data = pl.col("payload").cast(pl.Int64).filter(pl.col("space") == APPLICATION).sum()
    flows = packets.grouped(["flow"], fixed, data=data, count=pl.len(), acks=pl.col("acked").sum())
    flows = flows.group_by("flow").agg(fixed, pl.col("data", "count", "acks").sum()).sort("flow")
    is_most = pl.col("data") == pl.col("data").max().over(pl.col("flow") // 2)
    is_transfer = (pl.col("data") > _ACK_BYTES * pl.col("count").cast(pl.Int64)) | is_most
    return flows.with_columns(by_acks=pl.col("is_outgoing") & is_transfer & (pl.col("acks") > 0))


def _alone(piece: pl.DataFrame, flows: pl.DataFrame) -> pl.DataFrame:
    """As in a capture of TCP: a transfer has its data, less what was still on its way, and ACKs have one time."""
    piece = piece.join(flows["flow", "by_acks"], on="flow", maintain_order="left")
    only_sent, lost = pl.col("is_outgoing") & ~pl.col("by_acks"), pl.col("lost")
    is_settled = pl.when("by_acks").then(pl.col("has_data") & (pl.col("acked") | lost))
    return piece.filter(is_settled.otherwise(only_sent | lost | pl.col("recv_ns").is_not_null())).with_columns(
        recv_ns=pl.when(~only_sent).then("recv_ns"),
        timing=pl.when(only_sent).then(pl.lit(LEAVING, pl.Categorical)).otherwise("timing"),
    )


def _pairs(flows: pl.DataFrame, first_sent: int) -> pl.DataFrame:
    """Each outgoing `flow` that another log received as `theirs`, with the ends that the better informed one names."""
    incoming = defaultdict(list)
    for flow in flows.filter(~pl.col("is_outgoing")).iter_rows(named=True):
        for name in flow["ids"].split():
            incoming[name, flow["from_server"]].append(flow)
    is_two = (flows["flow"] // 2).n_unique() == 2 and (flows["file"] >= first_sent).any()
    rows: dict[int, dict[str, Any]] = {}
    for ours in flows.filter("is_outgoing").iter_rows(named=True):
        found = [flow for name in ours["ids"].split() for flow in incoming[name, ours["from_server"]]]
        if is_two and (flows["ids"] == "").any():  # only the packets can tell
            found = flows.filter(is_outgoing=False, from_server=ours["from_server"]).to_dicts()
        if theirs := next((flow for flow in found if flow["flow"] not in rows), None):
            named = min(ours, theirs, key=lambda flow: (sum(flow[end] in _ROLES for end in _ENDS), flow["flow"]))
            rows[theirs["flow"]] = ours | {name: named[name] for name in (*_ENDS, "overhead")}
            rows[theirs["flow"]] |= {"theirs": theirs["flow"], "their_file": theirs["file"]}
    return pl.DataFrame(list(rows.values()), {**flows.schema, "theirs": pl.UInt32, "their_file": pl.UInt32})


def _paired(packets: Spool, pairs: pl.DataFrame, names: list[str]) -> Spool:
    def arrived(piece: pl.DataFrame) -> pl.DataFrame:
        piece = piece.drop_nulls("recv_ns").select(*_PLACE[1:], "recv_ns", "extra_copies", theirs="flow", seen=content)
        return piece.join(pairs["flow", "theirs"], on="theirs").drop("theirs")

    content = pl.struct("offset", length=pl.col("size").cast(pl.Int64) - pl.col("overhead"))
    arrivals, departures = packets.transform(arrived), packets.where(pl.col("flow").is_in(pairs["flow"].implode()))

    def matched() -> Iterator[pl.DataFrame]:
        for span in pairwise(departures.borders):
            piece = departures.slice(*span).drop("recv_ns", "extra_copies")
            own = stacked(arrivals.map(partial(pl.DataFrame.join, other=piece[_PLACE], on=_PLACE, how="semi")))
            piece = piece.join(own.unique(_PLACE, keep="first"), on=_PLACE, how="left", maintain_order="left")
            ours, theirs = content.struct, pl.col("seen").struct
            differs = pl.coalesce(ours["offset"] != theirs["offset"], ours["length"] != theirs["length"])
            yield piece.with_columns(differs=pl.when(pl.col("space") == APPLICATION).then(differs)).drop("seen")

    probes = Spool.collect(matched())
    has_come = pl.col("recv_ns").is_not_null()
    if not probes.any(has_come) or probes.sum(pl.col("differs")) > _UNLIKE * probes.sum(has_come):
        first, second = sorted(pairs["file", "their_file"].row(0))
        raise InputError(names[second], f"is of another connection than {names[first]}, as their packets differ")
    come = pl.col("number").filter(has_come)
    spans = probes.grouped(
        _PLACE[:2], low=come.min(), high=come.max(), last_acked=pl.col("number").filter("acked").max()
    )
    spans = spans.group_by(_PLACE[:2]).agg(pl.min("low"), pl.max("high", "last_acked"))
    return probes.transform(partial(_settled, spans=spans, pairs=pairs))


def _settled(piece: pl.DataFrame, spans: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """A packet is lost if the receiver's log, which may end early, would have had it."""
    known = pairs.select("flow", *_ENDS, headers="overhead")
    piece = piece.drop(_ENDS).join(known, on="flow", maintain_order="left")
    piece = piece.join(spans, on=_PLACE[:2], maintain_order="left")
    number, has_come = pl.col("number"), pl.col("recv_ns").is_not_null()
    # A handshake's packet may arrive when its keys are gone, and is then not logged.
    is_hole = (pl.col("space") == APPLICATION) & number.is_between("low", "high")
    lasts = (pl.col("last_acked") <= pl.col("high")).fill_null(True)
    is_lost = ~has_come & ~pl.col("acked") & (is_hole | pl.col("lost") & (lasts | (number < pl.col("high"))))
    return piece.filter(has_come | is_lost).with_columns(
        size=pl.col("size") + pl.col("headers") - pl.col("overhead"),
        lost=~has_come,
        timing=pl.lit("two-captures", pl.Categorical),
    )
