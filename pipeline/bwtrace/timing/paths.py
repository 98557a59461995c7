"""Sorts probes into paths, one per direction between two hosts."""

from dataclasses import dataclass

import polars as pl

from bwtrace.read.network import TCP
from bwtrace.tables.schemas import PROBES
from bwtrace.timing.clock import with_delays
from bwtrace.timing.drops import without_capture_drops
from bwtrace.timing.steps import without_steps

MAX_PATHS = 20
_ONE_ENDED = ["none", "sender", "acks", "tcp-timestamps"]
_NARROW_DOWN = "choose with --src, --dst or --port"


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
        probes, skew_ppm = with_delays(_in_order(probes))
        src, dst, timing = probes.select("src", "dst", "timing").row(0)
        table = PROBES.conform(probes.with_columns(path=0))
        return cls(src, dst, timing, table, skew_ppm, adaptive)

    @classmethod
    def sent(cls, probes: pl.DataFrame, src: str, dst: str) -> "TimedPath":
        """From the probes that a channel returned."""
        names = {"src": pl.lit(src), "dst": pl.lit(dst), "timing": pl.lit("two-captures")}
        return cls.of(probes.with_columns(flow=0, seq=pl.int_range(pl.len()), order_ns="send_ns", **names))


def split_paths(parts: list[pl.DataFrame], warnings: list[str], dropped: int | None = None) -> list[TimedPath]:
    """The paths that can tell most: those with exact times at both ends, and then those with the most bytes.

    `dropped` is how many packets the receiver's capture says it missed; None if the probes are from no capture.
    """
    parts = [part.cast({"timing": pl.Categorical}) for part in parts if part.height]
    if not parts:
        return []
    exact = ~pl.col("timing").first().is_in(_ONE_ENDED)
    loads = pl.concat(
        part.group_by("src", "dst").agg(exact=exact, bytes=pl.col("size").cast(pl.Int64).sum(), part=pl.lit(k))
        for k, part in enumerate(parts)
    )
    ranked = (
        loads.group_by("src", "dst", "exact")
        .agg(pl.col("bytes").sum(), pl.col("part").sort_by("bytes", "part", descending=True))
        .cast({"src": pl.String, "dst": pl.String})
        .sort("exact", "bytes", "src", "dst", descending=[True, True, False, False])
        .unique(["src", "dst"], keep="first", maintain_order=True)
    )
    if ranked.height > MAX_PATHS and not any(warning.endswith(_NARROW_DOWN) for warning in warnings):
        warnings.append(too_many(ranked.height))
    paths = []
    for src, dst, _, _, numbers in ranked.head(MAX_PATHS).rows():
        own = [parts[k].filter(src=src, dst=dst) for k in numbers]
        # One way of timing speaks for a path; a round trip's delays do not mix with a single leg's.
        probes = pl.concat((part for part in own if part["timing"][0] == own[0]["timing"][0]), how="diagonal_relaxed")
        if probes["timing"][0] != "tcp-timestamps":
            probes = without_steps(probes, warnings)
        if dropped is not None and probes["timing"][0] in ("stamp", "two-captures"):
            probes = without_capture_drops(_in_order(probes), dropped, warnings)
        paths.append(TimedPath.of(probes))
    return paths


def too_many(count: int) -> str:
    return f"of {count:,} paths, only the {MAX_PATHS} that can tell most are analysed; {_NARROW_DOWN}"


def _in_order(probes: pl.DataFrame) -> pl.DataFrame:
    return probes if probes["order_ns"].is_sorted() else probes.sort("order_ns", maintain_order=True)
