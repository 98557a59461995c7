"""Sorts probes into paths, one per direction between two hosts."""

from dataclasses import dataclass

import polars as pl

from bwtrace.read.network import TCP
from bwtrace.tables.schemas import PROBES
from bwtrace.timing.clock import with_delays

MAX_PATHS = 20


@dataclass(frozen=True)
class TimedPath:
    src: str
    dst: str
    timing: str
    probes: pl.DataFrame  # in order of sending
    skew_ppm: float | None
    adaptive: bool = False  # the sender is TCP, which follows the queue that it meets

    @classmethod
    def of(cls, probes: pl.DataFrame) -> "TimedPath":
        """From one path's rows, as a source of send times gives them."""
        adaptive = False
        if "protocol" in probes:  # the other protocols carry a measuring tool's control messages
            loads = probes.group_by("protocol").agg(pl.col("size").cast(pl.Int64).sum())
            protocol = loads.sort("size", "protocol")["protocol"][-1]
            probes, adaptive = probes.filter(pl.col("protocol").eq_missing(protocol)), protocol == TCP
        probes, skew_ppm = with_delays(probes.sort("order_ns", maintain_order=True))
        src, dst, timing = probes.select("src", "dst", "timing").row(0)
        table = PROBES.conform(probes.with_columns(path=0))
        return cls(src, dst, timing, table, skew_ppm, adaptive)

    @classmethod
    def sent(cls, probes: pl.DataFrame, src: str, dst: str) -> "TimedPath":
        """From the probes that a channel returned."""
        names = {"src": pl.lit(src), "dst": pl.lit(dst), "timing": pl.lit("two-captures")}
        return cls.of(probes.with_columns(flow=0, seq=pl.int_range(pl.len()), order_ns="send_ns", **names))


def split_paths(parts: list[pl.DataFrame], warnings: list[str]) -> list[TimedPath]:
    """The paths that can tell most: those with send times, and then those with the most bytes."""
    parts = [part.cast({"timing": pl.Categorical}) for part in parts if part.height]
    if not parts:
        return []
    probes = pl.concat(parts, how="diagonal_relaxed")
    timed = pl.col("timing") != "none"
    ranked = (
        probes.group_by("src", "dst", timed=timed)
        .agg(bytes=pl.col("size").cast(pl.Int64).sum())
        .cast({"src": pl.String, "dst": pl.String})
        .sort("timed", "bytes", "src", "dst", descending=[True, True, False, False])
        .unique(["src", "dst"], keep="first", maintain_order=True)
    )
    if ranked.height > MAX_PATHS:
        warnings.append(f"of {ranked.height:,} paths, only the {MAX_PATHS} that can tell most are analysed")
    return [
        TimedPath.of(probes.filter(pl.col("src") == src, pl.col("dst") == dst, timed == has_times))
        for src, dst, has_times, _ in ranked.head(MAX_PATHS).rows()
    ]
