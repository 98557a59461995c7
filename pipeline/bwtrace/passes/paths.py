"""Sorts probes into paths, one per direction between two hosts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from bwtrace.passes.flows.others import BOTH_WAYS
from bwtrace.passes.flows.two_ends import from_first_queue
from bwtrace.passes.one_end.pings import IS_PING, above_idle_path, with_pings
from bwtrace.passes.repairs.clocks import least_delay_ns, with_delays, without_steps
from bwtrace.passes.repairs.drops import without_counted_drops, without_holes
from bwtrace.read.captures.network import TCP
from bwtrace.read.formats import Trace
from bwtrace.tables.reason import Reason
from bwtrace.tables.result import ONE_TIME
from bwtrace.tables.schemas import HOSTS, PROBES
from bwtrace.tables.spool.sorting import sorted_by
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.chatter import without_chatter
from bwtrace.timing.selection import Selection
from bwtrace.timing.tcp.times import ACKS, TIMESTAMPS
from bwtrace.timing.udp.rtp import RTP_CLOCK

MAX_PATHS = 20  # that every method is run on; the others are answered from their flows
_ONE_ENDED = [*ONE_TIME, ACKS, TIMESTAMPS]
_ONE_CLOCK = (ACKS, TIMESTAMPS, "ns-2", "ns-3")  # or two that are tied by their least delay
_BYTES = pl.col("size").cast(pl.Int64).sum().alias("bytes")


@dataclass(frozen=True)
class TimedPath:
    src: str
    dst: str
    timing: str
    probes: Spool  # in order of sending
    skew_ppm: float | None
    adaptive: bool = False  # the sender is no prober: it follows the queue that it meets, or its own data
    hindrance: Reason | None = None  # a fault of the capture that keeps it from telling more
    size_is_assumed: bool = False

    @classmethod
    def of(cls, probes: Spool) -> "TimedPath":
        """From one path's rows, as a source of send times gives them."""
        adaptive = False
        if "protocol" in probes:  # the other protocols carry a measuring tool's control messages
            probes = _of_main_protocol(probes)
            adaptive = probes.first("protocol") == TCP or _is_known_traffic(probes)
        probes, skew_ppm = with_delays(sorted_by(probes, "order_ns"), one_clock=probes.first("timing") == ACKS)
        probes = above_idle_path(probes)
        src, dst, timing = probes.slice(0, 1).select("src", "dst", "timing").row(0)
        table = probes.view(lambda piece: PROBES.conform(piece, path=0))
        return cls(src, dst, timing, table, skew_ppm, adaptive)

    @classmethod
    def sent(cls, probes: pl.DataFrame, src: str, dst: str) -> "TimedPath":
        """From the probes that a channel returned."""
        names = {"src": pl.lit(src), "dst": pl.lit(dst), "timing": pl.lit("two-captures")}
        return cls.of(Spool.of(probes.with_columns(flow=0, seq=pl.int_range(pl.len()), order_ns="send_ns", **names)))


def _is_known_traffic(probes: Spool) -> bool:
    if "traffic" not in probes:
        return False
    size = pl.col("size").cast(pl.Int64)
    return probes.sum(pl.when(pl.col("traffic").is_null()).then(-size).otherwise(size)) > 0


def _of_main_protocol(probes: Spool) -> Spool:
    loads = probes.grouped(["protocol"], _BYTES).group_by("protocol").sum()
    if loads.height == 1:
        return probes
    protocol = loads.sort("bytes", "protocol")["protocol"][-1]
    main = probes.where(pl.col("protocol").eq_missing(protocol))
    return with_pings(main, probes.where(IS_PING).whole()) if protocol == TCP else main


def split_paths(
    parts: list[Spool], wanted: Selection, warnings: list[str], captures: Sequence[Trace] = ()
) -> list[TimedPath]:
    """The paths that can tell most: those with exact times at both ends, and then those with the most bytes.

    `captures` are those that the probes were found in, if any.
    """
    parts = [part for part in parts if part.height]
    if not parts:
        return []
    timing = pl.col("timing").first().cast(pl.String)
    loads = (
        pl.concat(
            part.grouped(HOSTS, _BYTES, timing, count=pl.len())
            .cast(dict.fromkeys(HOSTS, pl.String))
            .with_columns(part=k)
            for k, part in enumerate(parts)
        )
        .group_by(*HOSTS, "part")
        .agg(pl.col("bytes", "count").sum(), timing)
    )
    meant = ~pl.col("timing").is_in([*_ONE_ENDED, "two-captures"]) | wanted.names_hosts
    ranked = (
        without_chatter(wanted.paths(loads), meant=meant)
        .group_by(*HOSTS, exact=~pl.col("timing").is_in(_ONE_ENDED))
        .agg(pl.col("bytes").sum(), pl.col("part", "timing").sort_by("bytes", "part", descending=True))
        .sort("exact", "bytes", "src", "dst", descending=[True, True, False, False])
        .unique(HOSTS, keep="first", maintain_order=True)
    )
    paths, shared = [], loads.filter(pl.col("part").is_duplicated())["part"]
    for src, dst, numbers, timings in ranked.head(MAX_PATHS).select(*HOSTS, "part", "timing").rows():
        here = (pl.col("src") == src) & (pl.col("dst") == dst)
        # One way of timing speaks for a path; a round trip's delays do not mix with a single leg's.
        own = [k for k, its in zip(numbers, timings, strict=True) if its == timings[0]]
        probes = Spool.concat([parts[k].where(here) if k in shared else parts[k] for k in own])
        if is_captured := bool(captures) and timings[0] in ("stamp", "two-captures"):
            probes = without_counted_drops(probes, captures, warnings)
        if timings[0] not in (*_ONE_CLOCK, RTP_CLOCK):
            probes = without_steps(probes, warnings)
        if is_captured:
            probes = without_holes(probes, warnings)
        if "tsval" in probes:
            probes = from_first_queue(_of_main_protocol(probes))
        paths.append(TimedPath.of(probes))
    return [_with_round_trip(path, paths) for path in paths]


def _with_round_trip(path: TimedPath, paths: list[TimedPath]) -> TimedPath:
    """Where the same two clocks timed both directions, their offset cancels."""
    back = next((other for other in paths if (other.src, other.dst) == (path.dst, path.src)), None)
    if back is None or back.timing not in BOTH_WAYS or path.timing not in (back.timing, TIMESTAMPS):
        return path
    there, again = least_delay_ns(path.probes), least_delay_ns(back.probes)
    if there is None or again is None or there + again < 0:
        return path
    known = pl.lit(there + again, pl.Int64).alias("base_rtt_ns")
    return replace(path, probes=path.probes.view(lambda piece: piece.with_columns(known)))
