"""bwtrace's own method for pairs, chirps and other short or uneven patterns.

Their response curve is rounded so much that its bend cannot be found. But while a link of capacity C is busy,

    gap out = s/C + u·gap in

holds on average for any cross traffic (Liu, Ravindran and Loguinov, 2006, theorem 2), where s is the probe's
size and u the link's utilisation. So u is fitted to only those gaps during which earlier probes were sure to
keep the link busy, and A = C·(1 − u).

Other links stretch the gaps too. How much they can is told by the share of probes that met no queue at all,
which is (1 − u)·(1 − v), with v the chance of a queue elsewhere. The larger v, the wider the interval.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from bwtrace.estimators.capacity_source import with_capacity
from bwtrace.estimators.draws import from_draws, weighted_choice
from bwtrace.estimators.interface import Method, Vote, has_both_times
from bwtrace.estimators.own.busy_gaps import FEWEST, Busy, Unqueued, busy_gaps, unqueued
from bwtrace.estimators.own.curve_fit import gave_way_bps
from bwtrace.estimators.own.least_gap import narrow_capacity
from bwtrace.estimators.samples import long_trains
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, bounds, estimate
from bwtrace.tables.arrays import Bools, Floats
from bwtrace.tables.order import median
from bwtrace.tables.reason import because

_DRAWS = 40_000
_SEVERAL_LINKS = because("several_busy_links")
_BRIEF_BYTES = 60_000
_IDLE = 0.04
_FEW_UNQUEUED = 0.1
_MUCH_STRETCH = 0.25  # of s/C
_CAPACITY_ERROR = 0.003
_PLAUSIBLE = 0.15  # the chance of a single busy link from which the value is that link's; the interval spans all paths

# What is assumed of the other links before any probe is seen.
_NO_OTHER_QUEUE = 0.55
_SAME_SPEED = 0.3
_SQUEEZES = 0.85  # the chance that the busy one is the link that squeezed the gaps
_RANDOM_TRAFFIC = 0.6
# Most bytes travel in full packets, so random traffic seldom varies less than that of packets half as long would.
_SMOOTH, _RANDOM_THOUGH_SMOOTH = 0.5, 0.05


class _Paths(NamedTuple):
    """Draws of the tight link's rates, over C."""

    spare: Floats
    capacity: Floats
    alone: Bools  # no other link has a queue


class _Others(NamedTuple):
    """Draws of the other links, and of the errors, before any probe is seen."""

    alone: Bools  # none of them has a queue
    elsewhere: Floats  # the chance of a queue at any
    slowness: Floats  # C over their capacity
    is_the_faster: Bools  # they are the link that squeezed the gaps, if one did
    widening: Floats  # of a gap, were they as slow as this link
    idle: Floats  # the share of time for which the busiest is idle
    lateness: Floats  # the share of a first probe's lateness that shortens its gap
    error: Floats  # of the utilisation, in standard errors
    picks: Floats


@cache
def _others(faster_link_follows: bool, has_unqueued: bool) -> _Others:
    rng = np.random.default_rng(0)
    alone = rng.random(_DRAWS) < (_NO_OTHER_QUEUE / 2 if faster_link_follows else _NO_OTHER_QUEUE)
    elsewhere = np.where(alone, 0.0, rng.random(_DRAWS))
    slowness = np.where(rng.random(_DRAWS) < _SAME_SPEED, 1.0, rng.uniform(0.1, 1, _DRAWS))
    is_the_faster = rng.random(_DRAWS) < _SQUEEZES if faster_link_follows else np.zeros(_DRAWS, np.bool_)
    # A gap is widened where the other link has too little idle time in it for a probe. This form, with its
    # scatter, fits simulated paths; times 1 − u, it is the widening in units of s/C.
    widening = -np.log1p(-elsewhere) * rng.lognormal(0, 0.4, _DRAWS)
    lateness, error = rng.random(_DRAWS) if has_unqueued else np.zeros(_DRAWS), rng.standard_t(8, _DRAWS)
    idle = (1 - elsewhere) ** (1 / rng.geometric(0.7, _DRAWS))  # v may be shared by a few links
    return _Others(alone, elsewhere, slowness, is_the_faster, widening, idle, lateness, error, rng.random(_DRAWS // 10))


def _paths(busy: Busy, idle: Unqueued | None, is_tight: bool) -> _Paths | None:
    """If the user gave C, its link is the tight one."""
    # A faster link further on squeezes some gaps, and the shortest tell its speed.
    drawn = _others(bool(busy.squeezed > 0.002), idle is not None)
    alone, elsewhere = drawn.alone, drawn.elsewhere
    slowness = np.where(drawn.is_the_faster, busy.squeezed_to, drawn.slowness)
    stretch = drawn.widening * slowness**2
    # A late first probe shortens its gap; by how much depends on which host was slow.
    cold = idle.cold_s * busy.runs_per_s * drawn.lateness if idle else 0.0
    seen = 1 - (busy.utilisation + cold + busy.error * drawn.error)
    spare = seen / np.maximum(1 - stretch * busy.stretchable, 1e-3)
    weight = ((spare > 0) & (spare < 1 + busy.error)).astype(float)
    spare = np.clip(spare, 1e-3, 1)
    if busy.fast_excess is not None:  # back-to-back probes are stretched most, and by no link if by none
        excess, error = busy.fast_excess
        weight *= np.where(alone, np.exp(-((excess / error) ** 2) / 2), stretch * spare < 2 * (excess + 2 * error))
    if idle:
        weight *= (1 + ((spare * (1 - elsewhere) - idle.share) / idle.error) ** 2 / 8) ** -4.5
        weight *= _explains_waits(busy, idle, spare, slowness * elsewhere / (1 - elsewhere))
    others = drawn.idle / slowness
    if is_tight:
        weight *= others >= spare
    if weight.sum() ** 2 <= 100 * (weight**2).sum():
        return None
    kept = weighted_choice(weight, drawn.picks)
    return _Paths(np.minimum(spare, others)[kept], np.where(others < spare, 1 / slowness, 1.0)[kept], alone[kept])


def _explains_waits(busy: Busy, idle: Unqueued, spare: Floats, other_odds: Floats) -> Floats:
    """Under random traffic the mean wait follows from the load and its variance (Pollaczek and Khinchine).

    Several light loads look like one heavy load in the gaps, but make probes wait less.
    """
    expected = busy.variance_s / max(busy.utilisation, 0.01) / 2 * ((1 - spare) / spare + other_odds)
    miss = np.log((idle.wait_s + 1e-9) / (expected + 1e-9))
    error = np.hypot(idle.wait_error, 0.07)
    as_random, otherwise = np.exp(-((miss / error) ** 2) / 2) / error, 1 / (1 + miss**2)
    random = _RANDOM_TRAFFIC if busy.lumpiness > _SMOOTH else _RANDOM_THOUGH_SMOOTH
    return np.asarray(random * as_random + (1 - random) * otherwise)


def _run(evidence: PathEvidence, capacity: float) -> list[Estimate]:
    busy, idle = busy_gaps(evidence, capacity), unqueued(evidence, capacity)
    least = capacity * (idle.share - 3 * idle.error) if idle and idle.share > _FEW_UNQUEUED else None
    if busy is None:
        return [bounds("available", least, capacity, because("too_few_busy_gaps"))]
    crowded = idle is not None and idle.share < _FEW_UNQUEUED and not evidence.adaptive
    # Links nearly as slow as this one show in back-to-back probes. Together they add more than is modelled.
    crowded |= busy.fast_excess is not None and busy.fast_excess[0] - 2 * busy.fast_excess[1] > _MUCH_STRETCH
    paths = None if crowded else _paths(busy, idle, bool(evidence.given_capacity_bps))
    if paths is None:
        return [bounds("available", least, capacity, _SEVERAL_LINKS)]
    details = {"utilisation": float(busy.utilisation), "unqueued_share": float(idle.share) if idle else None}
    available = from_draws("available", capacity * paths.spare, _SEVERAL_LINKS, details=details)
    if busy.utilisation < _IDLE and not narrow_capacity(evidence.passages).value_bps:  # the link itself never showed
        return [bounds("available", available.low_bps, capacity, because("none_widened"), details=details)]
    if available.value_bps and paths.alone.mean() > _PLAUSIBLE:
        value = capacity * float(median(paths.spare[paths.alone]))
        available = estimate("available", value, available.low_bps or 0, available.high_bps or 0, details=details)
    # Long trains tell more by their curve, and there C may be only a link that shows among the gaps.
    if evidence.given_capacity_bps or not available.value_bps or long_trains(evidence).height:
        return [available]
    doubt = 1 + _CAPACITY_ERROR * np.random.default_rng(0).standard_normal(len(paths.capacity))
    return [available, from_draws("tight_capacity", capacity * doubt * paths.capacity, _SEVERAL_LINKS)]


def _is_brief(evidence: PathEvidence) -> bool:
    """Choosing busy gaps within long trains would favour the bursts of the cross traffic, and it may give way."""
    train_bytes = evidence.trains["probes"].dot(evidence.trains["size"]) or 0
    is_short = train_bytes <= _BRIEF_BYTES * evidence.trains.height
    return has_both_times(evidence) and is_short and not gave_way_bps(evidence)


QUEUE_FIT = Method(
    "queue-fit",
    metrics=("available", "tight_capacity"),
    needs="pairs, chirps or bursts near the capacity",
    applies=lambda evidence: not evidence.is_transfer and bool(evidence.arrays.arrived.sum() >= 2 * FEWEST),
    run=with_capacity(_run),
    misleads="in long trains the busy gaps are those of the cross traffic's bursts, or of another link",
    needs_exact_gaps=True,
    vote=Vote(3, _is_brief, assumes=("no_bucket",), speaks_for_trace=False),
)
