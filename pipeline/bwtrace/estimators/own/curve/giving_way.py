"""Finds trains to which the other traffic gave way.

A transfer sends one window each round trip, so it slows down as a queue lengthens that trip. A train that overloads the
link then builds a queue at first, which levels off though nothing is lost, and its slope reads too low. Beside traffic
that takes no notice, a queue that stands grows as fast late in a train as early.
"""

import numpy as np
import polars as pl

from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.arrays import Floats
from bwtrace.tables.probe_arrays import spans
from bwtrace.tables.slices import Slices

_FEWEST_PROBES = 20
_NEAR_BEND = 1.5  # times its rate; faster trains hardly move it, and may be over before the others notice
_WALK = 5.5  # √30: the standard deviation of a random walk's rise, over its scatter around a line through one half
# In standard deviations: the most that one train counts for, a clear bend, the usual bend, and that of all together.
_MOST, _CLEAR, _USUAL, _SURE = 3.0, 2.0, 1.25, 4.0
_SLOWED = 1 / 3  # the share by which the later rise must fall short


def levelled_off_bps(evidence: PathEvidence, bend_bps: float) -> float | None:
    """The slowest rate at which a train's queue clearly levelled off, if those of the trains near the bend did.

    Trains count by their duration, as in the fit, and since one that is over within a round trip cannot show it.
    """
    near = pl.col("rate_bps") <= _NEAR_BEND * bend_bps
    plain = evidence.trends.filter(near, ~pl.col("overflowed"), ~pl.col("inherited_queue"))["train"]
    trains = evidence.trains.filter(
        pl.col("train").is_in(plain.implode()), pl.col("lost") == 0, pl.col("probes") >= _FEWEST_PROBES
    )
    if trains.is_empty():
        return None
    early_s, late_s, scatter_s = _rises(evidence, trains)
    chance_s = _WALK * np.maximum(scatter_s, evidence.passages.precision.lateness_s)
    queued = early_s + late_s > chance_s
    trains, early_s, late_s, chance_s = trains.filter(queued), early_s[queued], late_s[queued], chance_s[queued]
    bend, weight = np.clip((early_s - late_s) / chance_s, -_MOST, _MOST), trains["duration_s"].to_numpy()
    is_bent = weight @ bend > max(_USUAL * weight.sum(), _SURE * np.linalg.norm(weight))
    has_slowed = late_s.sum() < (1 - _SLOWED) * early_s.sum()
    clear_bps = trains["rate_in_bps"].to_numpy()[bend > _CLEAR]
    return float(clear_bps.min()) if is_bent and has_slowed and len(clear_bps) else None


def _rises(evidence: PathEvidence, trains: pl.DataFrame) -> tuple[Floats, Floats, Floats]:
    """By how much each train's delay rose in its first half and in its second, by a line through the second; and how
    far the delays lie from that line.
    """
    (first, end), arrays = spans(trains), evidence.arrays
    halves = Slices.of_counts(end - (middle := (first + end) // 2))
    along = halves.places
    delay_s, share = arrays.delay_s[halves.spread(middle) + along], along / halves.spread(halves.counts - 1) - 1 / 2
    mean_s, late_s = halves.mean(delay_s), halves.mean(share * delay_s) / halves.mean(share**2)
    scatter_s = np.sqrt(halves.mean((delay_s - halves.spread(mean_s) - share * halves.spread(late_s)) ** 2))
    return mean_s - late_s / 2 - arrays.delay_s[first], late_s, scatter_s
