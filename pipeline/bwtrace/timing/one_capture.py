"""Probes from a single capture: with stamps where there are any, else with what ordinary traffic shows."""

import numpy as np
import polars as pl

from bwtrace.read.network import TCP
from bwtrace.timing.echoes import ROUND_TRIP
from bwtrace.timing.paths import MAX_PATHS, too_many
from bwtrace.timing.replies import expiring_probes, with_replies
from bwtrace.timing.selection import Selection
from bwtrace.timing.stamped import stamped_probes
from bwtrace.timing.tcp import ACKS, tcp_times

SENDER = "sender"
_PATH = ["src", "dst"]
_FIRST_TTLS = [64, 128, 255]
_KEPT = (*_PATH, "flow", "protocol", "send_ns", "recv_ns", "lost", "timing")
_OWN_CLOCK_NS = 100_000


def captured_probes(packets: pl.DataFrame, wanted: Selection, warnings: list[str]) -> list[pl.DataFrame]:
    flows = packets.group_by("flow").agg(
        pl.col(*_PATH, "protocol").first(), pl.col("ttl").max(), bytes=pl.col("ip_size").cast(pl.Int64).sum()
    )
    paths = _paths(flows)
    expiring = expiring_probes(with_replies(packets))
    timed = [expiring] if expiring.height else []
    if (flows["protocol"] != TCP).any():
        others = packets.join(expiring, on=_PATH, how="anti", maintain_order="left") if timed else packets
        timed += [_unless_leaving(part, paths) for part in stamped_probes(others)]
    # A few pings beside a bulk transfer tell less than it does.
    timed = [_unless_dwarfed(part, paths) for part in timed]
    for part in timed:
        paths = paths.join(part.select(_PATH).unique(), on=_PATH, how="anti")
        echoed = part.filter(timing=ROUND_TRIP).select(src="dst", dst="src").unique()
        paths = paths.join(echoed, on=_PATH, how="anti")
    paths = wanted.paths(paths).sort(-pl.col("bytes"), pl.col(_PATH).cast(pl.String))
    if paths.height > MAX_PATHS:
        warnings.append(too_many(paths.height))
    return timed + _ordinary(packets, flows, paths.head(MAX_PATHS))


def _paths(flows: pl.DataFrame) -> pl.DataFrame:
    """Each path's main protocol and bytes. It is `leaving` if only the other direction has passed a router."""
    paths = (
        flows.group_by(*_PATH, "protocol")
        .agg(pl.col("bytes").sum(), unrouted=pl.col("ttl").max().is_in(_FIRST_TTLS))
        .sort("bytes", "protocol")
        .unique(_PATH, keep="last")
    )
    answers = paths.select(src="dst", dst="src", far=~pl.col("unrouted"))
    leaving = (pl.col("unrouted") & pl.col("far")).fill_null(False)
    return paths.join(answers, on=_PATH, how="left").with_columns(leaving=leaving)


def _unless_leaving(probes: pl.DataFrame, paths: pl.DataFrame) -> pl.DataFrame:
    """Stamps captured where they were written have crossed no path."""
    leaving = paths.filter("leaving").select(*_PATH, "leaving").join(probes.select(_PATH).unique(), on=_PATH)
    if leaving.is_empty():
        return probes
    here = pl.col("leaving").fill_null(False) & (pl.col("timing") != ROUND_TRIP)
    return (
        probes.join(leaving, on=_PATH, how="left", maintain_order="left")
        .with_columns(
            recv_ns=pl.when(~here).then("recv_ns"),
            lost=pl.col("lost") & ~here,
            timing=pl.when(here).then(pl.lit(SENDER, pl.Categorical)).otherwise("timing"),
        )
        .drop("leaving")
    )


def _unless_dwarfed(probes: pl.DataFrame, paths: pl.DataFrame) -> pl.DataFrame:
    own = probes.group_by(_PATH).agg(own=pl.col("size").cast(pl.Int64).sum())
    dwarfed = own.join(paths, on=_PATH).filter(pl.col("protocol") == TCP, pl.col("bytes") > 100 * pl.col("own"))
    return probes.join(dwarfed, on=_PATH, how="anti", maintain_order="left") if dwarfed.height else probes


def _ordinary(packets: pl.DataFrame, flows: pl.DataFrame, paths: pl.DataFrame) -> list[pl.DataFrame]:
    if paths.is_empty():
        return []
    directions = pl.concat([paths.select(*_PATH, "protocol"), paths.select(src="dst", dst="src", protocol="protocol")])
    directions = directions.unique(maintain_order=True).with_row_index("direction")
    chosen = flows.join(directions, on=[*_PATH, "protocol"])
    of_flow = np.full(flows["flow"].to_numpy().max() + 1, 255, np.uint8)
    of_flow[chosen["flow"].to_numpy()] = chosen["direction"].to_numpy()
    of_packet = of_flow[packets["flow"].to_numpy()]
    numbers = {tuple(key): number for number, *key in directions.rows()}

    def rows(*key: object) -> pl.DataFrame:
        return packets.filter(pl.Series(of_packet == numbers[key]))

    parts = []
    for src, dst, protocol, unrouted, leaving in paths.select(*_PATH, "protocol", "unrouted", "leaving").rows():
        own = rows(src, dst, protocol)
        carries = (own["payload_size"] > 0) & (own["payload_captured"] >= 12)
        if protocol == TCP and own["ip_size"].filter(carries).cast(pl.Int64).sum() > 52 * own.height:
            probes = tcp_times(own.filter(carries), rows(dst, src, protocol), bool(unrouted))
        else:
            probes = own.with_columns(
                send_ns=pl.lit(None, pl.Int64), recv_ns="time_ns", lost=False, timing=pl.lit("none", pl.Categorical)
            )
        if leaving and probes["timing"][0] != ACKS:
            probes = own.with_columns(
                send_ns="time_ns", recv_ns=pl.lit(None, pl.Int64), lost=False, timing=pl.lit(SENDER, pl.Categorical)
            )
        order = pl.coalesce("send_ns", "time_ns")
        parts.append(probes.select(*_KEPT, seq=pl.int_range(pl.len()), size="ip_size", order_ns=order))
    return parts


def might_be_leaving(packets: pl.DataFrame, probes: pl.DataFrame) -> bool:
    """Whether one path's stamped probes show no sign of having crossed anything: no router, and no queue."""
    delay = probes["delay_ns"].drop_nulls().to_numpy()
    if len(delay) < 100 or np.quantile(delay[:100_000], 0.9) > _OWN_CLOCK_NS:
        return False
    src, dst = probes.select(_PATH).row(0)
    return src != dst and packets.filter(src=src, dst=dst)["ttl"].max() in _FIRST_TTLS
