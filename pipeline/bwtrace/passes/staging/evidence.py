"""Runs the stages in order. Their tables are all that an estimator sees: no truth, and no file's name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import polars as pl

from bwtrace.passes.staging.blocks import Block, Staged, in_blocks
from bwtrace.passes.staging.sampling import sample_of
from bwtrace.passes.staging.timeline import least_round_trip_s, timeline
from bwtrace.stages.coalescence import clock_tick_s, detect
from bwtrace.stages.overflow import overflowed
from bwtrace.stages.passages import Arrivals, Passages
from bwtrace.tables.arrays import Bools
from bwtrace.tables.probe_arrays import ProbeArrays
from bwtrace.tables.result import LEAVING, Coalescence
from bwtrace.tables.spool.spool import Spool, piece_rows
from bwtrace.timing.udp.feedback import stated_tick_s

MUCH_REORDERING = 0.005
_START = 0.2  # of a piece
_FEWEST_DELIVERIES = 30


class AssumedSize(NamedTuple):
    """In bytes, where a log does not say how large its probes were."""

    assumed: int
    least: int


@dataclass(frozen=True, eq=False)
class PathEvidence:
    """Of a long path, the first five are a sample, in which a train's `first` is a position in the sample."""

    probes: pl.DataFrame
    arrays: ProbeArrays
    trains: pl.DataFrame
    dispersions: pl.DataFrame
    trends: pl.DataFrame
    curves: pl.DataFrame
    whole: Staged
    coalescence: Coalescence
    tick_s: float  # the coarser resolution of the two clocks
    adaptive: bool  # the sender is TCP
    given_capacity_bps: float | None  # of the tight link, from the user
    # The trains of a long transfer, or of packets seen only leaving, tell nothing. So `whole` has only those of its
    # start, and this finds the rest if the tables are wanted.
    stage_all: Callable[[], Staged] | None = None
    others: Callable[[int], tuple[Arrivals, ...]] = lambda _: ()  # the capture's other paths, from that time on
    assumed_size: AssumedSize | None = None
    stretch: tuple[int, int] | None = None  # the probes of a long transfer that `passages` holds
    flows: Mapping[str, Any] | None = None  # what its flows show, one by one and in their groups

    @classmethod
    def of(cls, probes: Spool, adaptive: bool = False, capacity_bps: float | None = None) -> "PathEvidence":
        head = probes.slice(0, piece_rows())
        arrays = ProbeArrays.of(head)
        ticks, coalescence = [clock_tick_s(head[name]) for name in ("send_ns", "recv_ns")], detect(head, arrays)
        ticks[1] = max(ticks[1], stated_tick_s(head["timing"].first()))
        stage_all = None
        if probes.is_long and (adaptive or probes.first("timing") == LEAVING):
            start = probes.slice(0, piece_rows(_START))
            block = Block.of(start, ProbeArrays.of(start), ticks[0], coalescence.detected)
            whole = block.whole()._replace(probes=probes)
            stage_all = partial(in_blocks, probes, ticks[0], coalescence.detected)
        elif probes.is_long:
            whole = in_blocks(probes, ticks[0], coalescence.detected)
            block = sample_of(whole)
        else:
            block = Block.of(head, arrays, ticks[0], coalescence.detected)
            whole = block.whole()
        return cls(*block, whole.curves.whole(), whole, coalescence, max(ticks), adaptive, capacity_bps, stage_all)

    @cached_property
    def complete(self) -> Staged:
        return self.stage_all() if self.stage_all else self.whole

    @cached_property
    def timeline(self) -> pl.DataFrame:
        return timeline(self.whole.probes)

    @cached_property
    def timing(self) -> str:
        return str(self.probes["timing"].first())

    @cached_property
    def reordered_share(self) -> float:
        """Of the probes in trains. TCP's own order of sending is not known that well."""
        return 0.0 if self.adaptive else int(self.trains["reordered"].sum()) / max(int(self.trains["probes"].sum()), 1)

    @cached_property
    def overflowed(self) -> Bools:
        return overflowed(self.arrays)

    @cached_property
    def passages(self) -> Passages:
        if not self.adaptive:
            return Passages.of(self.probes, self.trains, self.tick_s, self.coalescence)
        rows, rtt_s = self.of_stretch, least_round_trip_s(self.whole.probes) or 0.0
        others = self.others(int(rows["recv_ns"].drop_nulls().to_numpy().min())) if rows["recv_ns"].count() else ()
        return Passages.of(rows, None, self.tick_s, self.coalescence, rtt_s, others)

    @property
    def of_stretch(self) -> pl.DataFrame:
        """The probes that the methods for a transfer see at once."""
        return self.whole.probes.slice(*self.stretch or (0, piece_rows()))

    @cached_property
    def is_transfer(self) -> bool:
        """Whether this is TCP, with enough segments that have both their times."""
        return self.adaptive and len(self.passages) >= _FEWEST_DELIVERIES

    @cached_property
    def has_envelopes(self) -> bool:
        """Whether some probes were meant to expire on the way."""
        return bool((self.trains["kind"] == "envelope").any())

    def part(self, probes: Spool, capacity_bps: float | None) -> "PathEvidence":
        """The same stages, on some of these probes."""
        return replace(PathEvidence.of(probes, self.adaptive, capacity_bps), others=self.others, flows=self.flows)
