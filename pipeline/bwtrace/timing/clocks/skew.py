"""Removes the offset and skew between the two hosts' clocks.

Queues only add delay, so the least delays lie on a line whose slope is the skew (Moon, Skelly and Towsley,
Estimation and Removal of Clock Skew from Network Delay Measurements, 1999).
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Floats
from bwtrace.tables.spool.frames import only
from bwtrace.tables.spool.spool import Spool

MAX_SKEW = 1e-3  # twice what NTP will steer; a steeper line is a queue
_BINS, _FEWEST = 96, 16
_MAX_DOUBT = 20e-6


def with_delays(probes: Spool, one_clock: bool = False) -> tuple[Spool, float | None]:
    """The probes with `delay_ns`, and the receiver's skew in ppm if the trace shows it."""
    send, raw = pl.col("send_ns"), pl.col("recv_ns") - pl.col("send_ns")
    is_timed = send.is_not_null() & pl.col("recv_ns").is_not_null()
    timed = pl.when(is_timed).then(send)
    sizes = probes.grouped(
        ["size"], began=send.min(), least=raw.min(), count=is_timed.sum(), first=timed.min(), last=timed.max()
    )
    if sizes["least"].min() is None:
        return probes.view(lambda piece: piece.with_columns(delay_ns=raw)), None
    began, least = sizes["began"].min(), sizes["least"].min()

    def points(piece: pl.DataFrame) -> tuple[Floats, Floats]:
        """The time since the start and the delay above the least, which is NaN unless the probe has both times."""
        since, delay = piece["send_ns"] - began, piece["recv_ns"] - piece["send_ns"] - least
        return since.to_numpy().astype(np.float64, copy=False), delay.to_numpy().astype(np.float64, copy=False)

    # Small packets cross every link sooner, so they lie on a lower line.
    size, count, first, last = (
        sizes.group_by("size")
        .agg(
            pl.col("count").cast(pl.Int64).sum(),
            pl.min("first") - began,
            pl.max("last") - began,
        )
        .sort(-pl.col("count") * pl.col("size"), "size")
        .row(0)
    )
    skew = None
    if not one_clock and count >= _FEWEST and last > first:
        bins = np.linspace(first, last, _BINS, endpoint=False)

        def lowest(piece: pl.DataFrame) -> tuple[Floats, Floats]:
            alike = only(piece["size", "send_ns", "recv_ns"], (pl.col("size") == size) & is_timed)
            return _lowest(*points(alike), bins)

        times, lows = zip(*probes.map(lowest), strict=True)
        skew = _skew(*_lowest(np.concatenate(times), np.concatenate(lows), bins))
    if not skew:
        delays = probes.transform(lambda piece: piece.select(delay_ns=raw - least))
    else:
        delays = _without_skew(probes, points, skew)
    return probes.beside(delays), None if skew is None else skew * 1e6


def _without_skew(probes: Spool, points: Callable[[pl.DataFrame], tuple[Floats, Floats]], skew: float) -> Spool:
    def level(piece: pl.DataFrame) -> Floats:
        since, delay = points(piece)
        levelled: Floats = since * -skew
        levelled += delay
        levelled *= 1 / (1 + skew)
        return levelled

    floor = np.fmin.reduce(list(probes.map(lambda piece: np.fmin.reduce(level(piece), initial=np.inf))))

    def above_floor(piece: pl.DataFrame) -> pl.DataFrame:
        return pl.Series("delay_ns", np.rint(level(piece) - floor)).cast(pl.Int64, strict=False).to_frame()

    return probes.transform(above_floor)


def least_delay_ns(probes: Spool) -> int | None:
    """Receive time less send time on an empty path, at the start of the trace. It includes the clocks' offset."""
    floor = pl.col("recv_ns") - pl.col("send_ns") - pl.col("delay_ns")
    floors = probes.slice(0, 10_000).select(floor).to_series().drop_nulls()
    return int(floors[0]) if len(floors) else None


def _lowest(time: Floats, delay: Floats, bins: Floats) -> tuple[Floats, Floats]:
    """The least delayed point of each bin that has any."""
    edges = np.unique(np.append(np.searchsorted(time, bins), len(time)))
    lowest = [start + int(delay[start:stop].argmin()) for start, stop in pairwise(edges)]
    return time[lowest], delay[lowest]


def _skew(time: Floats, delay: Floats) -> float | None:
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
