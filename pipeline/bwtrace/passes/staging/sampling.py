"""Picks from a long path's tables as much as the estimators can hold at once, from all over the trace."""

import numpy as np
import polars as pl

from bwtrace.passes.staging.blocks import Block, Staged
from bwtrace.runtime.threads import in_parallel
from bwtrace.stages.dispersions import dispersions
from bwtrace.stages.trains import trains
from bwtrace.tables.arrays import Ints
from bwtrace.tables.frames import copied, stacked
from bwtrace.tables.probe_arrays import ProbeArrays, spans
from bwtrace.tables.slices import GOLDEN
from bwtrace.tables.spool.spool import Spool, piece_rows

_SHARE = 0.4  # of a piece: the probes in the sample
_RUNS = 40
_TRENDS_PER_RATE = 1 / 1000  # of a piece
_RATE_CLASS = (pl.col("rate_bps").log() / 0.05).floor().alias("class")


def sample_of(staged: Staged) -> Block:
    """Runs of consecutive trains, and the trends of a fair share of all trains at each rate."""
    runs = _runs(staged, piece_rows(_SHARE / _RUNS))
    probes = stacked(in_parallel(lambda span: copied(_run(staged.probes, *span)), runs)).rechunk()
    arrays = ProbeArrays.of(probes)
    cut = trains(probes, arrays)
    sampled = pl.col("train").is_in(cut["train"].implode())
    kinds = staged.trains.where(sampled).whole()["kind"]  # the start of a stream is a stream still
    cut = cut.with_columns(kinds)
    return Block(probes, arrays, cut, dispersions(arrays, cut), _thinned(staged.trends, sampled))


def _runs(staged: Staged, length: int) -> list[tuple[int, int]]:
    """Each begins with a train, and ends with one unless that is very long.

    They are spread evenly, and one more starts at the first train of each kind, however rare.
    """
    height, turn = staged.probes.height, np.arange(_RUNS)
    spread = ((turn + turn * GOLDEN % 1) * (height - length) / _RUNS).astype(np.int64)
    firsts = staged.trains.grouped(["kind"], pl.col("first").min()).group_by("kind").min()["first"]
    start = _enclosing(staged.trains, np.append(spread, firsts))[0]
    end = np.minimum(_enclosing(staged.trains, start + length - 1)[1], np.minimum(start + 3 * length, height))
    runs: list[tuple[int, int]] = []
    for first, last in sorted(zip(start.tolist(), end.tolist(), strict=True)):
        if runs and first <= runs[-1][1]:
            runs[-1] = runs[-1][0], max(runs[-1][1], last)
        else:
            runs.append((first, last))
    return runs


def _enclosing(cut: Spool, positions: Ints) -> tuple[Ints, Ints]:
    """The span of the train that each of these probes is in, or else of the probe alone."""
    start, end = positions.copy(), positions + 1
    for first, after in cut.map(spans):
        if len(first):
            train = np.searchsorted(first, positions, "right") - 1
            inside = (train >= 0) & (positions < after[train])
            start[inside], end[inside] = first[train[inside]], after[train[inside]]
    return start, end


def _run(probes: Spool, start: int, stop: int) -> pl.DataFrame:
    """In the sample, a run seems to follow a silence. If it does not, its first delay is left out."""
    rows = probes.slice(max(start - 1, 0), stop)
    if not start:
        return rows
    gaps = rows["send_ns"].head(12).diff().drop_nulls().to_numpy()
    if len(gaps) > 1 and gaps[0] > 4 * gaps[1:].min():
        return rows[1:]
    return rows[1:].with_columns(pl.when(pl.int_range(pl.len()) > 0).then("delay_ns"))


def _thinned(trends: Spool, wanted: pl.Expr) -> pl.DataFrame:
    classes = stacked(trends.map(lambda piece: piece.group_by(_RATE_CLASS).len())).group_by("class").sum()
    count = _RATE_CLASS.replace_strict(classes["class"], classes["len"], return_dtype=pl.Float64)
    return trends.where(wanted | (pl.col("train") * GOLDEN % 1 * count < piece_rows(_TRENDS_PER_RATE))).whole()
