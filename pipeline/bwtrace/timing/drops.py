"""Tells the packets that a capture missed from those that the path lost."""

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Bools

_LEAST_RUN = 16
_LEAST_HOLE_NS = 5_000_000
_MAX_HOLES = 8  # more are a pattern, such as a policer's


def without_capture_drops(probes: pl.DataFrame, dropped: int, warnings: list[str]) -> pl.DataFrame:
    """One path's probes, in order of sending, less those missing through the capture's fault.

    `dropped` is what the capture file says that its kernel dropped.
    """
    lost = probes["lost"].to_numpy()
    if not lost.any():
        return probes
    missed = lost if lost.sum() <= dropped else _holes(probes)
    if not missed.any():
        return probes
    warnings.append(
        f"{probes['src'][0]} → {probes['dst'][0]}: {missed.sum():,} missing packets look dropped by the capture, "
        "not by the path, and are left out; give tcpdump a larger buffer (-B) or a shorter snap length (-s)"
    )
    return probes.filter(pl.Series(~missed))


def _holes(probes: pl.DataFrame) -> Bools:
    """A full capture buffer leaves a long hole in a stream that is whole around it. A full queue thins the
    stream out; or it takes a burst's tail, and then the delay is lower after the hole than before."""
    lost, order = probes["lost"].to_numpy(), probes["order_ns"].to_numpy()
    edges = np.flatnonzero(np.diff(lost, prepend=False, append=False))
    clear = np.diff(edges, prepend=0, append=len(lost))[::2] >= _LEAST_RUN
    start, end = edges[::2], edges[1::2]
    long = clear[:-1] & clear[1:] & (end - start >= _LEAST_RUN) & (order[end - 1] - order[start] >= _LEAST_HOLE_NS)
    missed = np.zeros(len(lost), np.bool_)
    if 0 < long.sum() <= _MAX_HOLES:
        delay = probes.select(pl.col("recv_ns") - pl.col("send_ns")).to_series()
        queued = (delay - delay.min()).to_numpy()
        for first, after in zip(start[long], end[long], strict=True):
            missed[first:after] = queued[after] >= 0.75 * queued[first - 1] - 10**6
    return missed
