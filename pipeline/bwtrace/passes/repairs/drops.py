"""Tells the packets that a capture missed from those that the path lost."""

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Ints
from bwtrace.tables.frames import stacked
from bwtrace.tables.spool.sorting import sorted_by
from bwtrace.tables.spool.spool import Spool

_LEAST_RUN = 16
_LEAST_HOLE_NS = 5_000_000
_MAX_HOLES = 8  # more are a pattern, such as a policer's


def without_capture_drops(probes: Spool, dropped: int, warnings: list[str]) -> Spool:
    """One path's probes, less those missing through the capture's fault.

    `dropped` is what the capture file says that its kernel dropped. TCP itself tells which of its missing
    segments were lost, by sending those again, and a hole in any other transfer is far more often an outage.
    """
    lost = probes.sum(pl.col("lost"))
    if not lost or probes.any(pl.any_horizontal(False, "^resent$", pl.col("^traffic$").is_not_null())):
        return probes
    if lost <= dropped:
        kept = probes.where(~pl.col("lost"))
    else:
        probes = sorted_by(probes, "order_ns")
        edges = [0, *_holes(probes), probes.height]
        kept = Spool.concat([probes.part(*span) for span in zip(edges[::2], edges[1::2], strict=True)])
    if missed := probes.height - kept.height:
        warnings.append(
            f"{probes.first('src')} → {probes.first('dst')}: {missed:,} missing packets look dropped by the capture, "
            "not by the path, and are left out; give tcpdump a larger buffer (-B) or a shorter snap length (-s)"
        )
    return kept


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
