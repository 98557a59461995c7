"""Packets that a trace holds more than once: from `-i any` on stacked devices, or from merging both ends."""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.read.network import TCP
from bwtrace.tables.arrays import Ints
from bwtrace.timing.match import common_payload, identity
from bwtrace.timing.two_captures import looks_reversed

_PATH = ["src", "dst"]
_SAMPLE = 50_000
_MAX_COPIES = 4
_TWIN_SHARE = 0.3  # a flood may lose the rest between the two ends
_FEWEST_TWINS, _FEWEST_UNMARKED = 8, 50
_ONE_HOST_NS = 200_000  # the most that a packet usually takes from one device of a host to the next


class Ends(NamedTuple):
    sent: pl.DataFrame
    received: pl.DataFrame


def untangled(packets: pl.DataFrame, warnings: list[str]) -> tuple[pl.DataFrame, Ends | None]:
    """The packets that were seen at one place, once each; and the two ends of the paths that were seen at two."""
    if packets.is_empty():
        return packets, None
    spread = pl.col("payload_0") ^ pl.when(pl.col("protocol") == TCP).then(0).otherwise(pl.col("ip_id").fill_null(0))
    sample = packets.filter(spread.hash() % (packets.height // _SAMPLE + 1) == 0)
    key = _key(sample)
    twins = _twins(sample, key)
    if twins.is_empty():
        return packets, None
    gap, marked = pl.col("gap"), (pl.col("hops") > 0) | pl.col("apart")
    local = ~pl.col("two_files") & (pl.when(marked).then(gap.quantile(0.9)).otherwise(gap.median()) < _ONE_HOST_NS)
    paths = twins.group_by(_PATH).agg(
        copies=pl.col("len").median().cast(pl.Int64),
        local=local.mean() > 0.5,
        routed=pl.col("hops").median().fill_null(0) > 0,
        apart=pl.col("apart").mean() > 0.5,
        far_ttls=pl.col("far_ttl").unique(),
        far_place=pl.col("far_place").mode().min(),
        # With nothing else to mark the two ends, a wrapping id must not pass for a second sighting.
        distinct=pl.col("payload").n_unique() >= pl.max_horizontal(pl.len() // 2, _FEWEST_UNMARKED),
    )
    paths = paths.filter(pl.any_horizontal("local", "routed", "apart", "distinct"))
    if paths.is_empty():
        return packets, None
    about = packets.select(_PATH).join(paths.drop("far_ttls"), on=_PATH, how="left", maintain_order="left")
    turn = pl.Series(_turns(packets.select(key).to_series().to_numpy()))
    two_ends, once = (~about["local"]).fill_null(False), (turn % about["copies"] == 0).fill_null(True)
    single = packets.filter(~two_ends & once)
    if not two_ends.any():
        return single, None
    rows, about = packets.with_columns(turn=turn).filter(two_ends), about.filter(two_ends)
    far_ttls = paths.select(*_PATH, ttl="far_ttls").explode("ttl").with_columns(lower=True)
    lower = rows.select(*_PATH, "ttl").join(far_ttls, on=[*_PATH, "ttl"], how="left", maintain_order="left")["lower"]
    far = (
        pl.when(about["routed"])
        .then(lower.fill_null(False))
        .when(about["apart"])
        .then(_place(rows) == about["far_place"])
        .otherwise(pl.col("turn") % 2 == 1)
    )
    rows = rows.with_columns(far=far)
    unmarked = paths.filter(~pl.any_horizontal("local", "routed"))
    for src, dst, apart in unmarked.select(*_PATH, "apart").rows():
        pairs = twins.filter(src=src, dst=dst).sort("time_ns")
        here = (pl.col("src") == src) & (pl.col("dst") == dst)
        if not apart:
            warnings.append(f"{src} → {dst}: nothing marks the sender's packets in this trace; use --sent to be sure")
        if looks_reversed(pairs["time_ns"].to_numpy(), pairs["gap"].to_numpy()):  # the receiver's clock is behind
            rows = rows.with_columns(far=pl.col("far") ^ (here & (key.is_duplicated() | apart)))
    warnings.append("the trace holds the same packets as seen at two places, which are taken as sender and receiver")
    return single, Ends(*(rows.filter(far=far).drop("turn", "far") for far in (False, True)))


def _key(packets: pl.DataFrame) -> pl.Expr:
    timestamp = pl.when(pl.col("protocol") == TCP).then(pl.col("payload_16") // 2**32).otherwise(0)
    return identity(common_payload(packets)) ^ pl.struct("flow", timestamp).hash()


def _place(packets: pl.DataFrame) -> pl.Expr:
    return pl.col("interface").cast(pl.Int64) + (pl.col("part").cast(pl.Int64) * 2**16 if "part" in packets else 0)


def _twins(sample: pl.DataFrame, key: pl.Expr) -> pl.DataFrame:
    """A row for each packet seen a few times, on the paths where that is the rule."""
    time, ttl, place = pl.col("time_ns"), pl.col("ttl"), pl.col("place")
    sample = sample.with_columns(key=key, place=_place(sample))
    if sample["key"].is_duplicated().sum() < 2 * _FEWEST_TWINS:
        return sample.clear()
    seen = sample.group_by(*_PATH, "key").agg(
        pl.len(),
        time.min(),
        gap=time.max() - time.min(),
        hops=ttl.max() - ttl.min(),
        far_ttl=ttl.min(),
        apart=place.max() != place.min(),
        two_files=place.max() // 2**16 != place.min() // 2**16,
        far_place=place.last(),
        payload=pl.col("payload_0").first() ^ pl.col("payload_8").first().hash(),
    )
    twin = pl.col("len").is_between(2, _MAX_COPIES)
    return seen.filter(twin, twin.mean().over(_PATH) >= _TWIN_SHARE, twin.sum().over(_PATH) >= _FEWEST_TWINS)


def _turns(keys: Ints) -> Ints:
    """How many times each key came before."""
    order = np.argsort(keys, kind="stable")
    position, turns = np.arange(len(keys)), np.empty(len(keys), np.int64)
    turns[order] = position - np.maximum.accumulate(np.where(np.diff(keys[order], prepend=keys[:1]), position, 0))
    return turns
