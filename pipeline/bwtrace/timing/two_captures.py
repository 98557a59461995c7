"""Probes from a capture at each end: which way each path runs, and what was lost on it."""

import numpy as np
import polars as pl

from bwtrace.timing.match import match
from bwtrace.timing.segments import wire_segments

_PATH = ("src", "dst")


def matched_probes(sent: pl.DataFrame, received: pl.DataFrame, warnings: list[str]) -> list[pl.DataFrame]:
    """The probes of every path that both captures saw; replies run from `received` to `sent`."""
    sent, received = wire_segments(sent, received)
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
    seen = sent.select(*_PATH, "ttl", "time_ns")[here].with_columns(
        hops=pl.col("ttl").cast(pl.Int16) - received["ttl"].gather(there),
        shift_ns=received["time_ns"].gather(there) - pl.col("time_ns"),
    )
    paths = _directions(seen)
    forward = seen.join(paths, on=_PATH, maintain_order="left")["forward"]
    return [
        _one_way(sent, received, here.filter(forward), there.filter(forward), unsure),
        _one_way(received, sent, there.filter(~forward), here.filter(~forward), unsure.clear()),
    ]


def _directions(seen: pl.DataFrame) -> pl.DataFrame:
    """A path runs the way its TTL falls. With no router in it, a round trip takes a positive time."""
    paths = seen.group_by(_PATH).agg(pl.col("hops", "shift_ns").median())
    replies = paths.select(src="dst", dst="src", reply_ns="shift_ns")
    by_time = (pl.col("shift_ns") >= pl.col("reply_ns")).fill_null(True)
    forward = pl.when(pl.col("hops") != 0).then(pl.col("hops") > 0).otherwise(by_time)
    return paths.join(replies, on=_PATH, how="left").select(*_PATH, forward=forward)


def _one_way(
    sent: pl.DataFrame, received: pl.DataFrame, here: pl.Series, there: pl.Series, unsure: pl.Series
) -> pl.DataFrame:
    arrival = pl.Series(dtype=pl.UInt32).clear(sent.height).scatter(here, there)
    usable = np.ones(sent.height, np.bool_)
    usable[unsure.to_numpy()] = False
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
            lost=~arrived & (pl.col("ttl") > pl.col("path_hops")),
            timing=pl.lit("two-captures", pl.Categorical),
        )
        .with_columns(routers=pl.col("hops").clip(0), recv_ns=pl.when(~pl.col("merged")).then("recv_ns"))
        .drop("merged", "hops", "path_hops", "shift_ns")
    )
