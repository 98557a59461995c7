"""Sorts probes into paths, one per direction between two hosts."""

from dataclasses import dataclass

import polars as pl

from bwtrace.read.captures.network import TCP
from bwtrace.tables.schemas import HOSTS, PROBES
from bwtrace.tables.spool.sorting import sorted_by
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.clocks.skew import with_delays
from bwtrace.timing.clocks.steps import without_steps
from bwtrace.timing.repairs.drops import without_capture_drops
from bwtrace.timing.selection import Selection
from bwtrace.timing.tcp.times import ACKS, TIMESTAMPS

MAX_PATHS = 20
_ONE_ENDED = ["none", "sender", ACKS, TIMESTAMPS]
_BYTES = pl.col("size").cast(pl.Int64).sum().alias("bytes")
_NARROW_DOWN = "choose with --src, --dst or --port"


@dataclass(frozen=True)
class TimedPath:
    src: str
    dst: str
    timing: str
    probes: Spool  # in order of sending
    skew_ppm: float | None
    adaptive: bool = False  # the sender is TCP, which follows the queue that it meets

    @classmethod
    def of(cls, probes: Spool) -> "TimedPath":
        """From one path's rows, as a source of send times gives them."""
        adaptive = False
        if "protocol" in probes:  # the other protocols carry a measuring tool's control messages
            loads = probes.grouped(["protocol"], _BYTES).group_by("protocol").sum()
            protocol = loads.sort("bytes", "protocol")["protocol"][-1]
            probes = probes.where(pl.col("protocol").eq_missing(protocol)) if loads.height > 1 else probes
            adaptive = protocol == TCP
        probes, skew_ppm = with_delays(sorted_by(probes, "order_ns"))
        src, dst, timing = probes.slice(0, 1).select("src", "dst", "timing").row(0)
        table = probes.view(lambda piece: PROBES.conform(piece.with_columns(path=pl.lit(0, pl.UInt32))))
        return cls(src, dst, timing, table, skew_ppm, adaptive)

    @classmethod
    def sent(cls, probes: pl.DataFrame, src: str, dst: str) -> "TimedPath":
        """From the probes that a channel returned."""
        names = {"src": pl.lit(src), "dst": pl.lit(dst), "timing": pl.lit("two-captures")}
        return cls.of(Spool.of(probes.with_columns(flow=0, seq=pl.int_range(pl.len()), order_ns="send_ns", **names)))


def split_paths(
    parts: list[Spool], wanted: Selection, warnings: list[str], dropped: int | None = None
) -> list[TimedPath]:
    """The paths that can tell most: those with exact times at both ends, and then those with the most bytes.

    `dropped` is how many packets the receiver's capture says it missed; None if the probes are from no capture.
    """
    parts = [part for part in parts if part.height]
    if not parts:
        return []
    timing = pl.col("timing").first().cast(pl.String)
    loads = (
        pl.concat(
            part.grouped(HOSTS, _BYTES, timing).cast(dict.fromkeys(HOSTS, pl.String)).with_columns(part=k)
            for k, part in enumerate(parts)
        )
        .group_by(*HOSTS, "part")
        .agg(pl.col("bytes").sum(), timing)
    )
    ranked = (
        wanted.paths(loads)
        .group_by(*HOSTS, exact=~pl.col("timing").is_in(_ONE_ENDED))
        .agg(pl.col("bytes").sum(), pl.col("part", "timing").sort_by("bytes", "part", descending=True))
        .sort("exact", "bytes", "src", "dst", descending=[True, True, False, False])
        .unique(HOSTS, keep="first", maintain_order=True)
    )
    if ranked.height > MAX_PATHS and not any(warning.endswith(_NARROW_DOWN) for warning in warnings):
        warnings.append(too_many(ranked.height))
    paths, shared = [], loads.filter(pl.col("part").is_duplicated())["part"]
    for src, dst, numbers, timings in ranked.head(MAX_PATHS).select(*HOSTS, "part", "timing").rows():
        here = (pl.col("src") == src) & (pl.col("dst") == dst)
        # One way of timing speaks for a path; a round trip's delays do not mix with a single leg's.
        own = [k for k, its in zip(numbers, timings, strict=True) if its == timings[0]]
        probes = Spool.concat([parts[k].where(here) if k in shared else parts[k] for k in own])
        if timings[0] != TIMESTAMPS:
            probes = without_steps(probes, warnings)
        if dropped is not None and timings[0] in ("stamp", "two-captures"):
            probes = without_capture_drops(probes, dropped, warnings)
        paths.append(TimedPath.of(probes))
    return paths


def too_many(count: int) -> str:
    return f"of {count:,} paths, only the {MAX_PATHS} that can tell most are analysed; {_NARROW_DOWN}"
