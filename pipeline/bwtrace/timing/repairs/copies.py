"""Packets that a trace holds more than once: from `-i any` on stacked devices, or from merging both ends."""

import numpy as np
import polars as pl

from bwtrace.read.captures.network import TCP
from bwtrace.tables.arrays import Ints
from bwtrace.tables.schemas import HOSTS
from bwtrace.timing.identity import identity, timestamps
from bwtrace.timing.keys import any_repeated, mixed
from bwtrace.timing.tcp.header import HAS_DATA

_USUAL_COPIES = 8  # Windows' pktmon writes one for each driver that a packet passes, and may write any number
_SPREAD_COPIES = 32  # more, unless they lie close together, are packets that all look alike
_SAME_PASSAGE_NS = 10_000_000
_TWIN_SHARE = 0.3  # a flood may lose the rest between the two ends
_ROUTED_SHARE = 0.02  # the same, where a fallen TTL leaves no doubt
_ALL = 0.9  # allowing for what a capture drops
_LOSSY_SHARE = 0.01  # of its packets; a router that drops as many is measured as a bottleneck
_FEWEST_TWINS, _FEWEST_UNMARKED = 8, 50
_ONE_HOST_NS = 200_000  # the most that a packet usually takes from one device of a host to the next
_UNEVEN_SHARE = 0.02  # of packets with another number of copies than the usual
_LOWER = pl.col("lower")  # whether a packet has the TTL of its path's later sightings
# A later connection with the same ports and numbers has other ids, and begins only after the first.
_CAME_ANEW = (pl.col("renumbered").mean() > 1 / 2) & (pl.max("time_ns") < (pl.col("time_ns") + pl.col("gap")).median())
_GAP = pl.col("gap") / (pl.col("len") / _USUAL_COPIES).clip(1)  # from the first copy to the last, were they few


def paths_with_copies(twins: pl.DataFrame, sample: pl.DataFrame) -> pl.DataFrame:
    """Those with copies, and what tells the copies apart. They are `local` if nothing happens between the copies."""
    fell = pl.col("hops") > 0
    gap, marked = _GAP, fell | pl.col("apart")
    local = ~pl.col("two_files") & (pl.when(marked).then(gap.quantile(0.9)).otherwise(gap.median()) < _ONE_HOST_NS)
    paths = twins.group_by(HOSTS).agg(
        copies=pl.col("len").median().cast(pl.Int64),
        uneven=(pl.col("len") % pl.col("len").median().cast(pl.Int64) != 0).mean() > _UNEVEN_SHARE,
        local=local.mean() > 0.5,
        routed=pl.col("hops").median().fill_null(0) > 0,
        apart=pl.col("apart").mean() > 0.5,
        is_tcp=pl.col("is_tcp").mean() > 0.5,
        far_ttls=pl.col("far_ttl").filter(fell).unique(),
        near_ttls=pl.col("near_ttl").filter(fell).unique(),
        far_place=pl.col("far_place").mode().min(),
        # With nothing else to mark the two ends, a wrapping id must not pass for a second sighting, nor
        # a retransmission that has no id or timestamp of its own.
        distinct=(pl.col("payload").n_unique() >= pl.max_horizontal(pl.len() // 2, _FEWEST_UNMARKED))
        & (((pl.col("is_tcp") & ~pl.col("is_marked")).mean() < 1 / 2) | pl.first("all_twice"))
        & ~_CAME_ANEW,
    )
    by_ttl = pl.col("routed") & (pl.col("near_ttls").list.set_intersection("far_ttls").list.len() == 0)
    paths = paths.filter(pl.any_horizontal("local", "routed", "apart", "distinct"))
    paths = paths.with_columns(forwarded=pl.col("local") & by_ttl).drop("near_ttls")
    if not paths["forwarded"].any():
        return paths
    # A policer adds no delay. What the capture drops is missing on the way in as often as on the way out.
    net = (_unmatched(_LOWER).cast(pl.Int64) - _unmatched(~_LOWER)).alias("net")
    losses = (
        _with_lower(sample, paths)
        .with_columns(net)
        .group_by(HOSTS)
        .agg(lossy=pl.sum("net") >= pl.max_horizontal(_LOSSY_SHARE * pl.n_unique("key"), _FEWEST_TWINS))
    )
    # TCP's acknowledgments tell of those losses, and of the rest of the path too.
    paths = paths.join(losses, on=HOSTS).join(paths.select(src="dst", dst="src", acked="is_tcp"), on=HOSTS, how="left")
    lossy, acked = pl.col("forwarded") & pl.col("lossy"), pl.col("is_tcp") & pl.col("acked").fill_null(False)
    return paths.with_columns(pl.col("local") & (~lossy | acked), pl.col("forwarded") & ~lossy).drop("lossy", "acked")


def _with_lower(packets: pl.DataFrame, paths: pl.DataFrame) -> pl.DataFrame:
    far_ttls = paths.select(*HOSTS, ttl="far_ttls").explode("ttl").with_columns(lower=True)
    lower = packets.select(*HOSTS, "ttl").join(far_ttls, on=[*HOSTS, "ttl"], how="left", maintain_order="left")["lower"]
    return packets.with_columns(lower.fill_null(False))


def _unmatched(other_side: pl.Expr) -> pl.Expr:
    """Packets that were not seen on the other side of a router, though their flow was."""
    return ~other_side.any().over("key") & other_side.any().over("flow")


def with_ends(packets: pl.DataFrame, paths: pl.DataFrame, backwards: list[pl.Expr]) -> pl.DataFrame:
    """Without one host's copies and the few that it dropped, and with `far`: whether seen at the receiver.

    That is null for a packet that was seen at one place.
    """
    about = packets.select(HOSTS).join(paths.drop("far_ttls"), on=HOSTS, how="left", maintain_order="left")
    turn = pl.Series(_turns(packets["key"].to_numpy()))
    two_ends, once = (~about["local"]).fill_null(False), (turn % about["copies"] == 0).fill_null(True)
    if about["uneven"].any():
        again = packets.select(pl.col("time_ns").diff().over("key") < _SAME_PASSAGE_NS).to_series().fill_null(False)
        once = (~again).zip_with(about["uneven"].fill_null(False), once)
    packets = _with_lower(packets, paths)
    if about["forwarded"].any():
        once &= ~(about["forwarded"].fill_null(False) & packets.select(_unmatched(_LOWER)).to_series())
    far = (
        pl.when(about["routed"])
        .then(_LOWER)
        .when(about["apart"])
        .then(_place(packets) == about["far_place"])
        .otherwise(turn % 2 == 1)
    )
    far ^= pl.any_horizontal(False, *backwards)
    return packets.with_columns(far=pl.when(two_ends).then(far)).filter(two_ends | once).drop("key", "lower")


def keyed(packets: pl.DataFrame, common: int) -> pl.DataFrame:
    """A receiver may repeat an ACK within one tick of its clock, only to open its window."""
    window = packets.select(pl.when(~HAS_DATA).then(pl.col("payload_8") // 2**32 % 2**16).fill_null(0)).to_series()
    stamps = timestamps(packets) + (window.to_numpy().astype(np.int64) << 32)
    return packets.with_columns(key=mixed(identity(packets, common), packets["flow"].to_numpy(), stamps))


def _place(packets: pl.DataFrame) -> pl.Expr:
    return pl.col("interface").cast(pl.Int64) + (pl.col("part").cast(pl.Int64) * 2**16 if "part" in packets else 0)


def seen_again(sample: pl.DataFrame) -> pl.DataFrame:
    """A row for each packet seen a few times, on the paths where that is the rule."""
    time, ttl, place = pl.col("time_ns"), pl.col("ttl"), pl.col("place")
    if not any_repeated(sample["key"].to_numpy()) or sample["key"].is_duplicated().sum() < 2 * _FEWEST_TWINS:
        return pl.DataFrame()
    sample = sample.with_columns(place=_place(sample))
    seen = sample.group_by(*HOSTS, "key").agg(
        pl.len(),
        time.min(),
        is_tcp=pl.first("protocol").eq_missing(TCP),
        # Each time that TCP sends a segment it has a new id, if any, and mostly a new timestamp.
        is_marked=(pl.first("payload_16") > 0) | ((pl.n_unique("ip_id") == 1) & (pl.max("ip_id") > 0)).fill_null(False),
        renumbered=(pl.n_unique("ip_id") == pl.len()) & (pl.max("ip_id") > 0).fill_null(False),
        gap=time.max() - time.min(),
        hops=ttl.max() - ttl.min(),
        near_ttl=ttl.max(),
        far_ttl=ttl.min(),
        apart=place.max() != place.min(),
        two_files=place.max() // 2**16 != place.min() // 2**16,
        far_place=place.last(),
        payload=pl.col("payload_0").first() ^ pl.col("payload_8").first().hash(),
    )
    twin = (pl.col("len") >= 2) & ((pl.col("len") <= _SPREAD_COPIES) | (_GAP < _ONE_HOST_NS))
    routed = twin & (pl.col("hops") > 0).fill_null(False) & ~pl.col("is_tcp")
    meanwhile = time.is_between(time.filter(twin).min(), time.filter(twin).max())
    paths = seen.group_by(HOSTS).agg(
        is_the_rule=((twin.mean() >= _TWIN_SHARE) | (routed.mean() >= _ROUTED_SHARE)) & (twin.sum() >= _FEWEST_TWINS),
        all_twice=(twin.filter(meanwhile).mean() > _ALL) & (twin.mean() >= _TWIN_SHARE),
    )
    # While both captures run, they both see all that TCP delivers, and its replies too. A sender that times out may
    # also send a whole window again, but the replies to that are all alike.
    paths = paths.join(paths.select(src="dst", dst="src", replies="all_twice"), on=HOSTS, how="left")
    paths = paths.filter("is_the_rule").select(
        *HOSTS, all_twice=pl.col("all_twice") & pl.col("replies").fill_null(True)
    )
    return seen.filter(twin).join(paths, on=HOSTS)


def _turns(keys: Ints) -> Ints:
    """How many times each key came before."""
    order = np.argsort(keys, kind="stable")
    position, turns = np.arange(len(keys)), np.empty(len(keys), np.int64)
    turns[order] = position - np.maximum.accumulate(np.where(np.diff(keys[order], prepend=keys[:1]), position, 0))
    return turns
