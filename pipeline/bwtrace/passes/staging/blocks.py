"""Runs the stages on a path's probes: all at once, or on a long path a block at a time."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import polars as pl

from bwtrace.runtime.progress import counted
from bwtrace.runtime.threads import in_parallel
from bwtrace.stages.curves import condensed, curves, responses
from bwtrace.stages.dispersions import dispersions
from bwtrace.stages.overflow import at_rest_s, inherits_queue, queue_edges
from bwtrace.stages.trains import label_trains, trains
from bwtrace.stages.trends import trends
from bwtrace.tables.frames import copied, stacked
from bwtrace.tables.probe_arrays import ProbeArrays
from bwtrace.tables.schemas import CURVES, TRENDS
from bwtrace.tables.spool.spool import Spool, Spooler, even_borders, piece_rows

_EDGES = 2048  # trains of each block, from which to tell the delay of the path at rest


class Block(NamedTuple):
    probes: pl.DataFrame
    arrays: ProbeArrays
    trains: pl.DataFrame
    dispersions: pl.DataFrame
    trends: pl.DataFrame

    @classmethod
    def of(cls, probes: pl.DataFrame, arrays: ProbeArrays, send_tick_s: float, coalesced: bool) -> "Block":
        probes = label_trains(probes, arrays, send_tick_s)
        cut = trains(probes, arrays)
        return cls(probes, arrays, cut, dispersions(arrays, cut), trends(probes, arrays, cut, coalesced))

    def responses(self) -> pl.DataFrame:
        return responses(self.trains, self.dispersions, self.trends)

    def whole(self) -> "Staged":
        """If this block is all of its path."""
        points = curves(self.responses()) if self.trains.height else CURVES.empty()
        return Staged(*map(Spool.of, (self.probes, self.trains, self.dispersions, self.trends, points)))


class Staged(NamedTuple):
    """A path's tables, complete."""

    probes: Spool
    trains: Spool
    dispersions: Spool
    trends: Spool
    curves: Spool


def in_blocks(probes: Spool, send_tick_s: float, coalesced: bool) -> Staged:
    """Blocks end at pauses. Only a stream that is longer than a block is cut, and counts as several."""
    if not probes.any(pl.col("send_ns").is_not_null()):
        head = probes.slice(0, 1)
        block = Block.of(head, ProbeArrays.of(head), send_tick_s, coalesced)
        return Staged(Spool.lazily(even_borders(probes.height), probes.slice), *block.whole()[1:])
    marks = even_borders(probes.height)[1:-1]  # so that the answer does not depend on how the file was stored
    borders = [0, *in_parallel(partial(_longest_pause, probes), marks), probes.height]

    def run(span: tuple[int, int]) -> tuple[list[pl.DataFrame], pl.DataFrame, pl.DataFrame]:
        rows = probes.slice(max(span[0] - 1, 0), span[1])
        before_s, rows = ((rows["delay_ns"][0] or 0) / 1e9, rows[1:]) if span[0] else (0.0, rows)
        block = Block.of(rows, ProbeArrays.of(rows), send_tick_s, coalesced)
        edges, slopes = queue_edges(block.arrays, block.trains, before_s), block.trends
        short = [  # copied, because a short column may hold as much memory as the long one that it was made from
            block.trains.with_columns(pl.col("first") + span[0]),
            block.dispersions,
            slopes.hstack(edges[slopes["train"]]),
        ]
        tables = [block.probes.select("train"), *map(copied, short)]
        return tables, condensed(block.responses()), copied(edges.gather_every(edges.height // _EDGES + 1))

    spoolers, points, edges, count = [Spooler() for _ in range(4)], [], [], 0
    for tables, own_points, own_edges in counted(
        "finding trains", in_parallel(run, pairwise(borders)), len(borders) - 1
    ):
        for spooler, table in zip(spoolers, tables, strict=True):
            spooler.add(table.with_columns(pl.col("train") + count))
        points.append(own_points)
        edges.append(own_edges)
        count += tables[1].height
    labels, cut, gaps, slopes = (spooler.finish() for spooler in spoolers)
    usual_s = at_rest_s(stacked(edges)) if count else 0.0

    def with_inherited(piece: pl.DataFrame) -> pl.DataFrame:
        return TRENDS.conform(piece.with_columns(inherited_queue=inherits_queue(piece, usual_s)))

    return Staged(probes.beside(labels), cut, gaps, slopes.view(with_inherited), Spool.of(curves(stacked(points))))


def _longest_pause(probes: Spool, near: int) -> int:
    """The probe after it."""
    reach = piece_rows(1 / 5)
    times = probes.part(near - reach, near + reach).whole()["send_ns"]
    return near - reach + int(times.diff().fill_null(0).arg_max() or 0)
