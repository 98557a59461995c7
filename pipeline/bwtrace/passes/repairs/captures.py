"""Undoes what capturing did to packets: copies, a NAT's second names, offload and fragments."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import polars as pl

from bwtrace.passes.contents import contents
from bwtrace.read.captures.network import ETHERNET_MTU, TCP, UDP
from bwtrace.runtime.once import once
from bwtrace.runtime.threads import in_parallel
from bwtrace.tables.carriers import carriers_of
from bwtrace.tables.constants import is_constant
from bwtrace.tables.frames import only, stacked
from bwtrace.tables.schemas import FLOW, HOSTS
from bwtrace.tables.spool.spool import Spool, even_borders
from bwtrace.timing.identity import common_payload, picked
from bwtrace.timing.repairs.copies import keyed, paths_with_copies, seen_again, with_ends
from bwtrace.timing.repairs.fragments import IS_FRAGMENT, as_whole, whole_datagrams
from bwtrace.timing.repairs.segments import LEAST_MTU, OVERSIZE, split_segments, wire_mtus
from bwtrace.timing.repairs.translation import handovers, renamed, translations
from bwtrace.timing.two_ends.directions import looks_reversed

_SAMPLE = 50_000
_SHARE = 1 / 16  # of a piece, to split at once; a segment may become 45 packets
_TWICE = 1.9  # less the headers that merging saves
_MUCH = 0.05  # share of the bytes


class Ends(NamedTuple):
    sent: Spool
    received: Spool


def untranslated(packets: Spool) -> tuple[Spool, pl.DataFrame | None]:
    """With one name for each flow that passed a NAT at the capture; and the `carriers` of the names that it had."""
    sample = _sample(packets)
    common = common_payload(sample)
    if is_constant(sample["flow"]) or (found := handovers(sample, common)).is_empty():
        return packets, None
    if sample.height < packets.height:
        found = packets.with_margins(lambda piece: handovers(piece, common), "finding a NAT").whole()
    flows = packets.grouped(["flow"], pl.col(FLOW).first(), pl.len())
    flows = flows.group_by("flow").agg(pl.col(FLOW).first(), pl.sum("len"))
    if (names := translations(found, flows)).is_empty():
        return packets, None
    former = names.select("flow").join(flows, on="flow", maintain_order="left")
    return packets.transform(partial(renamed, names)), carriers_of(names, former)


@once
def _sample(packets: Spool) -> pl.DataFrame:
    """It has all the sightings of its packets."""
    one_in = packets.height // _SAMPLE + 1
    return (packets if one_in == 1 else packets.transform(lambda piece: piece[picked(piece, one_in)])).whole()


def untangled(packets: Spool, warnings: list[str]) -> tuple[Spool, Ends | None]:
    """The packets that were seen at one place, once each; and the two ends of the paths that were seen at two."""
    if not packets.height:
        return packets, None
    common = common_payload(sample := _sample(packets))
    twins = seen_again(sample := keyed(sample, common))
    if twins.is_empty() or (paths := paths_with_copies(twins, sample)).is_empty():
        return packets, None
    backwards = []
    for src, dst, apart in paths.filter(~pl.any_horizontal("local", "routed")).select(*HOSTS, "apart").rows():
        pairs = twins.filter(src=src, dst=dst).sort("time_ns")
        if not apart:
            warnings.append(f"{src} → {dst}: nothing marks the sender's packets in this trace; use --sent to be sure")
        if looks_reversed(pairs["time_ns"].to_numpy(), pairs["gap"].to_numpy()):  # the receiver's clock is behind
            backwards.append((pl.col("src") == src) & (pl.col("dst") == dst) & (pl.col("key").is_duplicated() | apart))

    def mark(rows: pl.DataFrame) -> pl.DataFrame:
        return with_ends(keyed(rows, common), paths, backwards)

    # Where only their order tells two sightings apart, they may lie anywhere in the trace.
    nearby = paths.select(pl.any_horizontal("local", "routed", "apart").all()).item()
    marked = packets.with_margins(mark, "sorting out copies") if nearby else Spool.of(mark(packets.whole()))
    single, sent, received = (
        marked.transform(lambda piece, end=end: only(piece, pl.col("far").eq_missing(end)).drop("far"))  # type: ignore[misc]
        for end in (None, False, True)
    )
    if paths["local"].all():
        if (paths["routed"] & ~paths["is_tcp"]).any():
            warnings.append("the trace was captured on a router, and only TCP shows the path beyond that")
        return single, None
    warnings.append("the trace holds the same packets as seen at two places, which are taken as sender and receiver")
    return single, Ends(sent, received)


def wire_segments(*captures: Spool) -> list[Spool]:
    """The captures as whole segments of the same sizes. All pieces of a larger one but its last are `merged`."""
    return list(map(_whole_segments, _split_alike(captures)))


def _split_alike(captures: tuple[Spool, ...]) -> list[Spool]:
    if not any(contents(packets).oversize for packets in captures):
        return list(captures)
    full = (pl.col("protocol") == TCP) & pl.col("ip_size").is_between(LEAST_MTU, ETHERNET_MTU) & ~IS_FRAGMENT
    mtus = wire_mtus(_counted(captures, OVERSIZE), _counted(captures, full))

    def split(packets: Spool) -> Spool:
        spans = pairwise(even_borders(packets.height, _SHARE if packets.is_long else 1))
        return Spool.collect(in_parallel(lambda span: split_segments(packets.slice(*span), mtus), spans))

    return [split(packets) for packets in captures]


def _whole_segments(packets: Spool) -> Spool:
    """Where a filter by port left only first fragments, the rest of each segment counts as missed."""
    chosen = IS_FRAGMENT & (pl.col("protocol") == TCP)
    if not contents(packets).fragments or not packets.any((pl.col("fragment_offset") > 0) & chosen):
        return packets
    return packets.with_margins(partial(whole_datagrams, chosen), "joining fragments")


def _counted(captures: tuple[Spool, ...], which: pl.Expr) -> pl.DataFrame:
    """How many such packets of each size each path has."""
    by = [*HOSTS, "ip_size", "payload_size"]

    def count(piece: pl.DataFrame) -> pl.DataFrame:
        return piece.lazy().filter(which).group_by(by).len().collect(engine="in-memory")

    return stacked(counts for packets in captures for counts in packets.map(count)).group_by(by).sum()


def reassemble(packets: Spool) -> Spool:
    """A row per complete datagram: its first fragment's, with the size of all and the time of the last.

    A filter by port passes only first fragments. On a path with no others, they stand for their datagrams.
    """
    if not contents(packets).fragments:
        return packets
    alone = _only_first_fragments(packets)
    if alone.height:
        packets = packets.transform(partial(as_whole, alone))
    return packets.with_margins(partial(whole_datagrams, IS_FRAGMENT), "joining fragments")


def _only_first_fragments(packets: Spool) -> pl.DataFrame:
    """The paths that have first fragments and no later ones."""
    seen = packets.grouped(HOSTS, first=pl.col("more_fragments").any(), later=(pl.col("fragment_offset") > 0).any())
    return seen.group_by(HOSTS).max().filter("first", ~pl.col("later")).select(*HOSTS, alone=True)


def merged_at_one_end(one: Spool, other: Spool) -> bool:
    """Whether one capture has oversize datagrams that the other can only have seen in pieces."""
    small, large = sorted(contents(packets).largest_udp for packets in (one, other))
    if large <= max(ETHERNET_MTU, _TWICE * small):
        return False
    sizes = [packets.sample().filter(protocol=UDP)["ip_size"].cast(pl.Int64) for packets in (one, other)]
    return bool(small) and any(
        int(each.filter(each > _TWICE * small).sum()) > _MUCH * int(each.sum()) for each in sizes
    )
