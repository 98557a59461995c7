"""Runs the stages in order. Their tables are all that an estimator sees: no truth, and no file's name."""

from dataclasses import dataclass

import polars as pl

from bwtrace.stages.coalescence import clock_tick_s, detect
from bwtrace.stages.curves import curves
from bwtrace.stages.dispersions import dispersions
from bwtrace.stages.trains import label_trains, trains
from bwtrace.stages.trends import trends
from bwtrace.tables.probe_arrays import ProbeArrays
from bwtrace.tables.result import Coalescence


@dataclass(frozen=True, eq=False)
class Evidence:
    probes: pl.DataFrame
    arrays: ProbeArrays
    trains: pl.DataFrame
    dispersions: pl.DataFrame
    trends: pl.DataFrame
    curves: pl.DataFrame
    coalescence: Coalescence
    tick_s: float  # the coarser resolution of the two clocks
    adaptive: bool  # the sender is TCP
    given_capacity_bps: float | None  # of the tight link, from the user

    @classmethod
    def of(cls, probes: pl.DataFrame, adaptive: bool = False, capacity_bps: float | None = None) -> "Evidence":
        arrays = ProbeArrays.of(probes)
        probes = label_trains(probes, arrays, clock_tick_s(probes["send_ns"]))
        cut = trains(probes, arrays)
        coalescence = detect(probes, arrays)
        gaps, slopes = dispersions(arrays, cut), trends(probes, arrays, cut, coalescence.detected)
        tables = (cut, gaps, slopes, curves(cut, gaps, slopes))
        tick_s = max(clock_tick_s(probes[name]) for name in ("send_ns", "recv_ns"))
        return cls(probes, arrays, *tables, coalescence, tick_s, adaptive, capacity_bps)
