"""How far a path's throughput, delay and loss might have been from what one trace shows.

Neighbouring packets share their fate, so their number says little. The trace's time is cut into blocks instead, and
each interval follows from how much the blocks differ. It cannot know how the path varies over longer times.
"""

import math
from itertools import pairwise

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Floats
from bwtrace.tables.order import quantile

Ends = tuple[float, float]

_BLOCKS = 8
_NORMAL, _STUDENT = 1.96, 2.365  # standard errors in half a 95% interval, if they are known or come from the blocks
_FIRST_TO_LAST = 0.02  # by which the two ends of one transfer differ on its throughput
_TAIL = 0.95  # the percentile of `queue_s`


def counted_share(share: float, total: int, clump: float = 1.0) -> Ends:
    """Byar's approximation of Poisson's 95% interval, for things that come `clump` at a time."""
    clumps, z = share * total / clump, _NORMAL if clump == 1 else _STUDENT

    def end(count: float, side: int) -> float:
        return count * max(1 - 1 / (9 * count) + side * z / (3 * math.sqrt(count)), 0) ** 3 * clump / total

    return end(clumps, -1) if clumps else 0.0, min(end(clumps + 1, 1), 1.0)


def loss_clump(timeline: pl.DataFrame) -> float | None:
    """How many losses come at a time, as the variance of the blocks' counts tells."""
    if not (blocks := _blocks(timeline["lost"])):
        return None
    lost = np.array([block.sum() for block in blocks])
    return max(float(lost.var(ddof=1) / lost.mean()), 1.0) if lost.any() else 1.0


def of_throughput(throughput_bps: float, timeline: pl.DataFrame) -> Ends | None:
    if not (blocks := _blocks(timeline["received_bps"])):
        return None
    error_bps = float(np.std([block.mean() for block in blocks], ddof=1)) / math.sqrt(len(blocks))
    margin_bps = max(_STUDENT * error_bps, _FIRST_TO_LAST * throughput_bps)
    return max(throughput_bps - margin_bps, 0.0), throughput_bps + margin_bps


def of_queue(queue_s: float, timeline: pl.DataFrame) -> Ends | None:
    """From the second calmest block to the second worst, and to the trace's own figure."""
    lows, highs = (
        sorted(float(quantile(block, _TAIL)) for block in _blocks(timeline[name] - timeline["least_delay_s"].min()))
        for name in ("median_delay_s", "greatest_delay_s")
    )
    return (min(lows[1], queue_s), max(highs[-2], queue_s)) if lows else None


def _blocks(column: pl.Series) -> list[Floats]:
    """None, if the timeline has too few stretches with a value."""
    values = column.drop_nulls().cast(pl.Float64).to_numpy()
    edges = np.arange(_BLOCKS + 1) * len(values) // _BLOCKS
    return [values[start:end] for start, end in pairwise(edges)] if len(values) >= _BLOCKS else []
