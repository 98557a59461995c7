"""Runs the stages in order. Their tables are all that an estimator sees: no truth, and no file's name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import polars as pl

from bwtrace.stages.backlogs import Arrived, Backlog, backlogs
from bwtrace.stages.blocks import Block, Staged, in_blocks
from bwtrace.stages.bursts import Bursts, bursts
from bwtrace.stages.coalescence import clock_tick_s, detect
from bwtrace.stages.deliveries import Deliveries
from bwtrace.stages.overflow import overflowed
from bwtrace.stages.sampling import sample_of
from bwtrace.stages.timeline import least_round_trip_s, timeline
from bwtrace.tables.arrays import Bools
from bwtrace.tables.probe_arrays import ProbeArrays
from bwtrace.tables.result import Coalescence
from bwtrace.tables.spool.spool import Spool, piece_rows

MUCH_REORDERING = 0.005
_MUCH_MERGING = 0.05
_START = 0.2  # of a piece
_FEWEST_DELIVERIES = 30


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

    @classmethod
    def of(cls, probes: Spool, adaptive: bool = False, capacity_bps: float | None = None) -> "PathEvidence":
        head = probes.slice(0, piece_rows())
        arrays = ProbeArrays.of(head)
        ticks, coalescence = [clock_tick_s(head[name]) for name in ("send_ns", "recv_ns")], detect(head, arrays)
        stage_all = None
        if probes.is_long and (adaptive or probes.first("timing") == "sender"):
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
    def arrived(self) -> Arrived:
        return Arrived.of(self.arrays)

    @cached_property
    def backlogs(self) -> list[Backlog]:
        return backlogs(self.arrived, self.trains)

    @cached_property
    def overloads(self) -> list[Backlog]:
        return [backlog for backlog in self.backlogs if backlog.whole.is_overload]

    @cached_property
    def is_merged(self) -> bool:
        """Whether offload put the probes in batches, which hides those that a link makes and its short waits."""
        return bool(self.probes["merged"].sum() > _MUCH_MERGING * self.probes.height)

    @cached_property
    def bursts(self) -> Bursts | None:
        return None if self.adaptive else bursts(self.arrived, self.tick_s)

    @cached_property
    def deliveries(self) -> Deliveries:
        """Of a long transfer, its start."""
        return Deliveries.of(self.whole.probes.slice(0, piece_rows(1 / 2)), self.tick_s)

    @cached_property
    def is_transfer(self) -> bool:
        """Whether this is TCP, with enough segments that have both their times."""
        return self.adaptive and len(self.deliveries.bits) >= _FEWEST_DELIVERIES

    @cached_property
    def rtt_s(self) -> float:
        """The least round trip, or 0 if the trace does not show it."""
        return least_round_trip_s(self.whole.probes) or 0.0
