"""Probes from a capture at each end: which way each path runs, and what was lost on it."""

import numpy as np
import polars as pl

from bwtrace.read.network import TCP
from bwtrace.tables.arrays import Bools, Ints
from bwtrace.timing.clock import MAX_SKEW
from bwtrace.timing.match import match

_PATH = ("src", "dst")
_FEWEST = 50
_LONGEST_PATH = 32  # routers; a lower TTL may be meant to run out
_MAX_UNSURE_PATHS = 20


def matched_probes(
    sent: pl.DataFrame, received: pl.DataFrame, warnings: list[str], directed: bool = False
) -> list[pl.DataFrame]:
    """The probes of every path that both captures saw; replies run from `received` to `sent`.

    `directed` says that every packet passed `sent` first.
    """
    if sent.is_empty() or received.is_empty():
        return []
    pairs = match(sent, received)
    unsure = pairs.filter(pl.col("there").is_null())["here"]
    if len(unsure):
        warnings.append(
            f"{len(unsure):,} packets look too much alike to be matched between the captures, and are left "
            "out; a longer snap length or a sequence number in the payload tells them apart"
        )
    pairs = pairs.drop_nulls()
    if pairs.is_empty():
        return []
    here, there = pairs["here"], pairs["there"]
    if directed:
        return [_one_way(sent, received, here, there, unsure)]
    seen = sent.select(*_PATH, "ttl", "time_ns")[here].with_columns(
        hops=pl.col("ttl").cast(pl.Int16) - received["ttl"].gather(there),
        shift_ns=received["time_ns"].gather(there) - pl.col("time_ns"),
    )
    paths = _directions(seen, sent, received, warnings)
    forward = seen.join(paths, on=_PATH, maintain_order="left")["forward"]
    return [
        _one_way(sent, received, here.filter(forward), there.filter(forward), unsure),
        _one_way(received, sent, there.filter(~forward), here.filter(~forward), unsure.clear()),
    ]


def _directions(seen: pl.DataFrame, sent: pl.DataFrame, received: pl.DataFrame, warnings: list[str]) -> pl.DataFrame:
    """A path runs the way its TTL falls. With no router in it, a round trip takes a positive time.

    With no replies either, it runs as the user said, unless its losses and delays say otherwise.
    """
    base = seen["shift_ns"][0]  # the median of a time since 1970 is rounded
    paths = seen.group_by(_PATH).agg(
        pl.len(), pl.col("hops").median().fill_null(0), (pl.col("shift_ns") - base).median()
    )
    replies = paths.select(src="dst", dst="src", reply_ns="shift_ns")
    by_time = (pl.col("shift_ns") >= pl.col("reply_ns")).fill_null(True)
    forward = pl.when(pl.col("hops") != 0).then(pl.col("hops") > 0).otherwise(by_time)
    paths = paths.join(replies, on=_PATH, how="left")
    unsure = paths.filter(pl.col("hops") == 0, pl.col("reply_ns").is_null(), pl.col("len") >= _FEWEST)
    for src, dst in unsure.top_k(_MAX_UNSURE_PATHS, by="len").select(_PATH).rows():
        if _swapped(*(packets.filter(src=src, dst=dst) for packets in (seen, sent, received))):
            warnings.append(f"{src} → {dst}: the losses and delays show that the two captures are the other way round")
            forward &= (pl.col("src") != src) | (pl.col("dst") != dst)
    return paths.select(*_PATH, forward=forward)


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
    low, middle, high = np.quantile(rise, [0.01, 0.5, 0.99])
    if high - low < MAX_SKEW * since[-1] / 2:
        return False
    return bool(
        np.median(rise[:5]) > low + 0.8 * (high - low) and (by_start_alone or middle > low + 0.45 * (high - low))
    )


def _only_uncaptured(sent: pl.DataFrame, arrived: pl.Series) -> Bools:
    """Packets that the receiver's capture lacks, though the path did not lose them.

    Those are whole flows, which its filter left out, and TCP data that never had to be sent again.
    """
    flow = sent["flow"].to_numpy()
    filtered = (np.bincount(flow) >= _FEWEST) & (np.bincount(flow, arrived.to_numpy()) == 0)
    missing: Bools = filtered[flow] & (sent["ttl"].fill_null(255) > _LONGEST_PATH).to_numpy()
    data = (sent["protocol"] == TCP) & (sent["payload_size"] > 0)
    if (data & ~arrived).any():
        start = pl.col("flow").cast(pl.UInt64) * 2**32 + pl.col("payload_0") // 2**32
        starts = sent.select(start).to_series()
        rows = (data & starts.is_in(starts.filter(data & ~arrived).implode())).arg_true()
        missing[rows.filter(starts.gather(rows).is_unique()).to_numpy()] = True
    return missing


def _one_way(
    sent: pl.DataFrame, received: pl.DataFrame, here: pl.Series, there: pl.Series, unsure: pl.Series
) -> pl.DataFrame:
    if here.is_empty():
        return pl.DataFrame()
    arrival = pl.Series(dtype=pl.UInt32).clear(sent.height).scatter(here, there)
    usable = np.ones(sent.height, np.bool_)
    usable[unsure.to_numpy()] = False
    if arrival.has_nulls():
        usable &= ~_only_uncaptured(sent, arrival.is_not_null())
    probes = sent.select(
        *_PATH,
        "flow",
        "protocol",
        "ttl",
        pl.col("^reply_ns$"),
        size="ip_size",
        send_ns="time_ns",
        recv_ns=received["time_ns"].gather(arrival),
        hops=pl.col("ttl").cast(pl.Int16) - received["ttl"].gather(arrival),
        merged=received["merged"].gather(arrival) if "merged" in received else False,
    ).filter(pl.Series(usable))
    paths = (
        probes.drop_nulls("recv_ns")
        .group_by(_PATH)
        .agg(path_hops=pl.col("hops").min(), shift_ns=(pl.col("recv_ns") - pl.col("send_ns")).min())
    )
    # What was due before the receiver's capture began, or after it ended, is not known to be lost.
    due = pl.col("send_ns") + pl.col("shift_ns")
    arrived = pl.col("recv_ns").is_not_null()
    seen = pl.when(arrived).then("send_ns")
    begun = (pl.col("send_ns") >= seen.min().over(_PATH)) | (due >= received["time_ns"][0])
    not_ended = (pl.col("send_ns") <= seen.max().over(_PATH)) | (due + 10**9 <= received["time_ns"][-1])
    watched = begun & not_ended
    return (
        probes.join(paths, on=_PATH, maintain_order="left")
        .filter(arrived | watched)
        .with_columns(
            seq=pl.int_range(pl.len()).over("flow"),
            order_ns="send_ns",
            lost=~arrived & (pl.col("ttl") > pl.col("path_hops")).fill_null(True),
            timing=pl.lit("two-captures", pl.Categorical),
        )
        .with_columns(routers=pl.col("hops").clip(0), recv_ns=pl.when(~pl.col("merged")).then("recv_ns"))
        .drop("merged", "hops", "path_hops", "shift_ns")
    )
