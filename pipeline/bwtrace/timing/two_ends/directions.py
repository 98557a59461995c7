"""Tells which way a path runs between two captures."""

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Ints
from bwtrace.tables.order import median, quantiles
from bwtrace.tables.schemas import HOSTS
from bwtrace.timing.clocks.skew import MAX_SKEW

FEWEST = 50  # packets of a path or flow, from which to conclude anything
_MAX_UNSURE_PATHS = 20


def sightings(sent: pl.DataFrame, received: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """For each matched pair of rows, how its TTL and time differ between the captures."""
    return sent.select(*HOSTS, "ttl", "time_ns")[pairs["here"]].with_columns(
        hops=pl.col("ttl").cast(pl.Int16) - received["ttl"].gather(pairs["there"]),
        shift_ns=received["time_ns"].gather(pairs["there"]) - pl.col("time_ns"),
    )


def directions(seen: pl.DataFrame, sent: pl.DataFrame, received: pl.DataFrame, warnings: list[str]) -> pl.DataFrame:
    """A path runs the way its TTL falls. With no router in it, a round trip takes a positive time.

    With no replies either, it runs as the user said, unless its losses and delays say otherwise.
    """
    base = seen["shift_ns"][0]  # the median of a time since 1970 is rounded
    paths = seen.group_by(HOSTS).agg(
        pl.len(), pl.col("hops").median().fill_null(0), (pl.col("shift_ns") - base).median()
    )
    replies = paths.select(src="dst", dst="src", reply_ns="shift_ns")
    by_time = (pl.col("shift_ns") >= pl.col("reply_ns")).fill_null(True)
    forward = pl.when(pl.col("hops") != 0).then(pl.col("hops") > 0).otherwise(by_time)
    paths = paths.join(replies, on=HOSTS, how="left")
    unsure = paths.filter(pl.col("hops") == 0, pl.col("reply_ns").is_null(), pl.col("len") >= FEWEST)
    for src, dst in unsure.top_k(_MAX_UNSURE_PATHS, by="len").select(HOSTS).rows():
        if _swapped(*(packets.filter(src=src, dst=dst) for packets in (seen, sent, received))):
            warnings.append(f"{src} → {dst}: the losses and delays show that the two captures are the other way round")
            forward &= (pl.col("src") != src) | (pl.col("dst") != dst)
    return paths.select(*HOSTS, "len", forward=forward)


def _swapped(seen: pl.DataFrame, sent: pl.DataFrame, received: pl.DataFrame) -> bool:
    seen = seen.sort("time_ns")
    time, shift = seen["time_ns"].to_numpy(), seen["shift_ns"].to_numpy()
    lost, gained = (
        int(packets["time_ns"].is_between(times.min(), times.max()).sum()) - len(time)
        for packets, times in ((sent, time), (received, time + shift))
    )
    if lost > gained:
        return False
    # A flood's delays lie under a ceiling, so they alone would not show it; but the sender's capture can drop too.
    return looks_reversed(time, shift, by_start_alone=gained > lost + 0.01 * len(time))


def looks_reversed(time: Ints, delay: Ints, by_start_alone: bool = False) -> bool:
    """Whether these are delays with the wrong sign: they start high, and hang from a ceiling or only fall."""
    since, rise = (time - time[0]).astype(float), (delay - delay[0]).astype(float)
    half = len(time) // 2
    if not since[half]:
        return False
    # The skew is the slope of whichever edge is straight.
    slopes = [(edge(rise[half:]) - edge(rise[:half])) / (since[-1] / 2) for edge in (np.min, np.max)]
    skew = min(slopes, key=abs)
    rise -= skew * since if abs(skew) < MAX_SKEW else 0
    low, middle, high = quantiles(rise, 0.01, 0.5, 0.99)
    if high - low < MAX_SKEW * since[-1] / 2:
        return False
    return bool(median(rise[:5]) > low + 0.8 * (high - low) and (by_start_alone or middle > low + 0.45 * (high - low)))
