"""Tells the packets that a capture missed from those that the path lost."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import polars as pl

from bwtrace.read.formats import Trace
from bwtrace.read.source import Drops
from bwtrace.tables.arrays import Ints
from bwtrace.tables.frames import stacked
from bwtrace.tables.schemas import HOSTS
from bwtrace.tables.spool.sorting import sorted_by
from bwtrace.tables.spool.spool import Spool

# A full buffer takes whatever comes, so a path suffers about its share of an interface's drops. It may be twice that,
# as the path's own bursts fill the buffer, and three standard deviations more.
_UNEVEN, _SPREAD = 2, 3
_BY_CHANCE = 0.01  # share of a path's times that another interface's packets may have too
_LEAST_RUN = 16
_LEAST_HOLE_NS = 5_000_000
_MAX_HOLES = 8  # more are a pattern, such as a policer's


def without_counted_drops(probes: Spool, captures: Sequence[Trace], warnings: list[str]) -> Spool:
    """One path's probes, less the missing ones that the files' own counts of dropped packets account for."""
    if not any(trace.drops for trace in captures) or not _may_be_drops(probes):
        return probes
    probes = sorted_by(probes, "order_ns")
    drops, kept, due = list(_on_its_interfaces(probes, captures)), probes, 0.0
    if located := [each.located for each, _ in drops if each.located is not None]:
        kept = probes.with_margins(partial(_without_located, pl.concat(located).sort("time_ns")), "finding drops")
    counted = 0
    for each, share in drops:
        unlocated = each.packets - (0 if each.located is None else int(each.located["packets"].sum()))
        due, counted = due + share * unlocated, counted + unlocated
    if kept.sum(pl.col("lost")) <= min(counted, _UNEVEN * due + _SPREAD * due**0.5):
        kept = kept.where(~pl.col("lost"))
    return _told(probes, kept, warnings)


def without_holes(probes: Spool, warnings: list[str]) -> Spool:
    """One path's probes, less the missing ones that leave the mark of a full capture buffer."""
    if not _may_be_drops(probes):
        return probes
    probes = sorted_by(probes, "order_ns")
    edges = [0, *_holes(probes), probes.height]
    kept = Spool.concat([probes.part(*span) for span in zip(edges[::2], edges[1::2], strict=True)])
    return _told(probes, kept, warnings)


def _may_be_drops(probes: Spool) -> bool:
    """TCP itself tells which of its missing segments were lost, by sending those again, and a hole in any other
    transfer is far more often an outage."""
    is_transfer = pl.any_horizontal(False, "^resent$", pl.col("^traffic$").is_not_null())
    return probes.any(pl.col("lost")) and not probes.any(is_transfer)


def _told(probes: Spool, kept: Spool, warnings: list[str]) -> Spool:
    if missed := probes.height - kept.height:
        warnings.append(
            f"{probes.first('src')} → {probes.first('dst')}: {missed:,} missing packets look dropped by the capture, "
            "not by the path, and are left out; give tcpdump a larger buffer (-B) or a shorter snap length (-s)"
        )
    return kept


def _on_its_interfaces(probes: Spool, captures: Sequence[Trace]) -> Iterator[tuple[Drops, float]]:
    """The drops where a path's probes arrived, each with the share that the path has of that interface's packets.

    The probes are known there by their times, as a NAT may have changed the addresses, and either capture may be the
    far one. Those that a reflector timed are known by their hosts.
    """
    times = probes.sample()["recv_ns"].drop_nulls()
    arrived, hosts = probes.sum(pl.col("recv_ns").is_not_null()), [probes.first(end) for end in HOSTS]
    counts = {
        "timed": pl.col("time_ns").is_in(times.implode()).sum(),
        "named": pl.all_horizontal(pl.col(HOSTS).is_in(hosts)).sum(),
    }
    loads = [trace.table.grouped(["interface"], pl.len(), **counts).group_by("interface").sum() for trace in captures]
    are_timed = sum(load["timed"].sum() for load in loads) > len(times) / 2
    own = pl.col("timed").cast(pl.Float64) * arrived / len(times) if are_timed else pl.col("named")
    for trace, load in zip(captures, loads, strict=True):
        shares = dict(load.filter(own > _BY_CHANCE * arrived).select("interface", own / pl.col("len")).rows())
        yield from ((each, shares[each.interface]) for each in trace.drops if each.interface in shares)


def _without_located(located: pl.DataFrame, probes: pl.DataFrame) -> pl.DataFrame:
    """Without each run of lost probes that is no longer than what was dropped between the arrivals around it."""
    totals, recv = pl.concat([pl.Series("packets", [0]), located["packets"].cum_sum()]), probes["recv_ns"]
    before, after = (
        totals.gather(located["time_ns"].search_sorted(times, "right"))
        for times in (recv.forward_fill().fill_null(0), recv.backward_fill().fill_null(2**63 - 1))
    )
    lost = pl.col("lost")
    return probes.filter(~lost | (pl.len().over(lost.rle_id()) > after - before))


def _holes(probes: Spool) -> list[int]:
    """Where each starts and ends.

    A full capture buffer leaves a long hole in a stream that is whole around it. A full queue thins the
    stream out; or it takes a burst's tail, and then the delay is lower after the hole than before.
    """
    start, end = _lone_runs(probes)
    if not len(start):
        return []
    delay = pl.col("recv_ns") - pl.col("send_ns")
    queued = delay - probes.min(delay)
    edges = probes.rows(np.column_stack([start - 1, start, end - 1, end]).ravel()).select("order_ns", queued=queued)
    order, waited = (edges[name].to_numpy().reshape(-1, 4) for name in edges.columns)
    long = order[:, 2] - order[:, 1] >= _LEAST_HOLE_NS
    missed = long & (waited[:, 3] >= 0.75 * waited[:, 0] - 10**6) & (long.sum() <= _MAX_HOLES)
    return list(map(int, np.column_stack([start, end])[missed].ravel()))


def _lone_runs(probes: Spool) -> tuple[Ints, Ints]:
    """The long runs of lost probes that lie between long runs of others."""
    start, end, lost = pl.col("start"), pl.col("end"), pl.col("lost")
    long = end - start >= _LEAST_RUN

    def runs(piece: pl.DataFrame, at: int) -> pl.DataFrame:
        found = (
            piece["lost"].rle().struct.unnest().select(lost="value", end=pl.col("len").cast(pl.Int64).cum_sum() + at)
        )
        return found.with_columns(start=end.shift(fill_value=at)).filter(long | (start == at) | (end == end.last()))

    table = stacked(probes.map_placed(runs))
    begins = ((start != end.shift()) | (lost != lost.shift())).fill_null(True)  # else a piece's border cut it
    table = table.group_by(run=begins.cum_sum(), maintain_order=True).agg(start.first(), end.last(), lost.first())
    table = table.filter(long).filter(lost, start == end.shift(), end == start.shift(-1))
    return table["start"].to_numpy(), table["end"].to_numpy()
