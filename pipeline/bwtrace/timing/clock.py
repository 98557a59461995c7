"""Removes the offset and skew between the two hosts' clocks.

Queues only add delay, so the least delays lie on a line whose slope is the skew (Moon, Skelly and Towsley,
Estimation and Removal of Clock Skew from Network Delay Measurements, 1999).
"""

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Floats
from bwtrace.tables.spool import Spool, only

MAX_SKEW = 1e-3  # twice what NTP will steer; a steeper line is a queue
_BINS = 96
_MAX_DOUBT = 20e-6


def with_delays(probes: Spool) -> tuple[Spool, float | None]:
    """The probes with `delay_ns`, and the receiver's skew in ppm if the trace shows it."""
    send, raw = pl.col("send_ns"), pl.col("recv_ns") - pl.col("send_ns")
    sizes = probes.grouped(["size"], began=send.min(), least=raw.min(), timed=raw.count().cast(pl.Int64))
    if sizes["least"].min() is None:
        return probes.view(lambda piece: piece.with_columns(delay_ns=raw)), None
    since, delay = (send - sizes["began"].min()).cast(pl.Float64), (raw - sizes["least"].min()).cast(pl.Float64)
    # Small packets cross every link sooner, so they lie on a lower line.
    size = sizes.group_by("size").agg(pl.col("timed").dot("size")).sort(-pl.col("timed"), "size")["size"][0]

    def floor(piece: pl.DataFrame) -> tuple[Floats, Floats]:
        alike = only(
            piece.select("size", since=since, delay=delay), (pl.col("size") == size) & pl.col("delay").is_not_null()
        )
        points = alike["since"].to_numpy(), alike["delay"].to_numpy()
        return _lowest(*points) if probes.is_long and alike.height else points

    skew = _skew(*map(np.concatenate, zip(*probes.map(floor), strict=True)))
    delay = (delay - (skew or 0.0) * since) / (1 + (skew or 0.0))
    delay_ns = (delay - probes.min(delay)).round().cast(pl.Int64)
    delays = probes.transform(lambda piece: piece.select(delay_ns=delay_ns))
    return probes.beside(delays), None if skew is None else skew * 1e6


def _lowest(time: Floats, delay: Floats) -> tuple[Floats, Floats]:
    """The least delayed point of each of many equal spans of time."""
    edges = np.unique(np.searchsorted(time, np.linspace(time[0], time[-1], _BINS, endpoint=False)))
    lowest = [start + int(part.argmin()) for start, part in zip(edges, np.split(delay, edges[1:]), strict=True)]
    return time[lowest], delay[lowest]


def _skew(time: Floats, delay: Floats) -> float | None:
    if len(time) < 16 or time[-1] <= time[0]:
        return None
    time, delay = _lowest(time, delay)
    if len(time) < 4:
        return None
    # The line under all points that is closest to them is the edge of their hull below their mean time.
    left, right = time <= time.mean(), time > time.mean()
    slopes = (delay[right] - delay[left, None]) / (time[right] - time[left, None])
    heights = delay[left, None] + slopes * (time.mean() - time[left, None])
    skew = float(slopes.flat[heights.argmin()])

    # It is believed only if several points near each end lie on it.
    above, span = delay - skew * time - (delay - skew * time).min(), time[-1] - time[0]
    ends = [np.sort(above[end])[:3] for end in (time < time[0] + 0.4 * span, time > time[-1] - 0.4 * span)]
    if min(map(len, ends)) < 2 or abs(skew) > MAX_SKEW:
        return None
    doubt = max(end[-1] for end in ends) / span
    return skew if doubt <= max(_MAX_DOUBT, abs(skew) / 3) else None
