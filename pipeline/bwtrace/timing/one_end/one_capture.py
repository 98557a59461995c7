"""Probes from a single capture: with stamps where there are any, else with what ordinary traffic shows."""

import numpy as np
import polars as pl

from bwtrace.read.captures.network import TCP
from bwtrace.tables.schemas import HOSTS
from bwtrace.tables.spool.spool import Spool, piece_rows
from bwtrace.timing.lookup import of_path
from bwtrace.timing.one_end.echoes import ROUND_TRIP
from bwtrace.timing.one_end.ordinary import SENDER, flow_totals, ordinary_probes
from bwtrace.timing.one_end.replies import split_expiring
from bwtrace.timing.one_end.stamped import stamped_probes
from bwtrace.timing.paths import MAX_PATHS, too_many
from bwtrace.timing.selection import Selection

_FIRST_TTLS = [64, 128, 255]
_OWN_CLOCK_NS = 100_000


def captured_probes(packets: Spool, wanted: Selection, warnings: list[str]) -> list[Spool]:
    if not packets.height:
        return []
    flows = flow_totals(packets)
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
    return timed + ordinary_probes(packets, flows, paths.head(MAX_PATHS))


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


def might_be_leaving(packets: Spool, probes: Spool) -> bool:
    """Whether one path's stamped probes show no sign of having crossed anything: no router, and no queue."""
    delay = probes.slice(0, piece_rows())["delay_ns"].drop_nulls().to_numpy()
    if len(delay) < 100 or np.quantile(delay[:100_000], 0.9) > _OWN_CLOCK_NS:
        return False
    src, dst = probes.first("src"), probes.first("dst")
    return src != dst and packets.max(pl.col("ttl").filter(src=src, dst=dst)) in _FIRST_TTLS
