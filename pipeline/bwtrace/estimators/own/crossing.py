"""Lower limits on every link's capacity, from how fast runs of probes crossed the path.

All that was sent after probe i, up to probe j, crossed the narrow link between the sending of i and the arrival
of j, less the delay of an empty path. Queues and stalls only lengthen that time. Three things shorten it, so
the shorter the run, the less it proves: a card's timer that is part of every delay, parallel links that carry a
few packets at once, and a token bucket.
"""

from collections.abc import Iterable

import numpy as np

from bwtrace.estimators.interface import once
from bwtrace.estimators.own.gap_modes import Mode, alike, modes
from bwtrace.stages.backlogs import FEWEST_PROBES
from bwtrace.stages.evidence import PathEvidence

_LAGS = (1, 2, 3, 4, 8, 16, 32, 64, 128, 256, 1024)
_MAX_PROBES = 200_000
_LONGEST_TIMER_S = 1e-3
UNSEEN_TIMER_S = 25e-6  # common cards wait 3 to 20 µs, which is too short to detect
_SIDE_BY_SIDE = 7  # probes that may cross beside the first; a bond has up to eight links


def fastest_crossing_bps(
    evidence: PathEvidence, margin_s: float, lags: Iterable[int] = _LAGS, beside: int = 0
) -> float:
    """The highest rate of any run of so many probes, with a margin on its time and without `beside` of them."""
    send, queued, bits, _ = alike(evidence)
    send, recv = send[:_MAX_PROBES], np.maximum.accumulate((send + queued)[:_MAX_PROBES])
    usable = (lag for lag in lags if beside < lag < len(send))
    return max(((k - beside) * bits / ((recv[k:] - send[:-k]).min() + margin_s) for k in usable), default=0.0)


def _floor_doubt_s(evidence: PathEvidence) -> float:
    """Behind a card that coalesces, every probe may have waited, even the least delayed."""
    card = evidence.coalescence
    return alike(evidence).floor_doubt_s + (max(card.delay_s or 0.0, _LONGEST_TIMER_S) if card.detected else 0.0)


@once
def mode_at_limit(evidence: PathEvidence) -> Mode | None:
    """The peak among the gaps that lies at the fastest crossing: one link sending probes one after another."""
    fastest = fastest_crossing_bps(evidence, evidence.tick_s)
    least = max(0.98 * fastest_crossing_bps(evidence, _floor_doubt_s(evidence)), 0.95 * fastest)
    near = [mode for mode in modes(evidence) if least <= mode.rate_bps <= 1.15 * fastest]
    return max(near, key=lambda mode: mode.gaps, default=None)


@once
def least_capacity_bps(evidence: PathEvidence) -> float:
    """The limit if the path has no token bucket."""
    return max(_cautious_bps(evidence, _LAGS), sustained_bps(evidence))


def likely_least_capacity_bps(evidence: PathEvidence) -> float:
    """With single pairs too, where a peak or a card's margin covers them and none overtook. No limit to print."""
    if (mode_at_limit(evidence) or evidence.coalescence.detected) and not evidence.reordered_share:
        return fastest_crossing_bps(evidence, _floor_doubt_s(evidence))
    return least_capacity_bps(evidence)


def least_single_link_bps(evidence: PathEvidence) -> float:
    """The limit if no links lie side by side, as is usual where no probe overtook another. A prior, not a limit."""
    single = 0.0 if evidence.reordered_share else fastest_crossing_bps(evidence, _floor_doubt_s(evidence))
    return max(single, least_capacity_bps(evidence))


@once
def longest_run(evidence: PathEvidence) -> int:
    """The most probes that arrived of any one train."""
    arrived = evidence.trains["probes"].to_numpy() - evidence.trains["lost"].to_numpy()
    return int(arrived.max(initial=1))


@once
def sustained_bps(evidence: PathEvidence) -> float:
    """The limit from the longest runs alone, which a bucket inflates least."""
    count = min(len(alike(evidence).send_s), _MAX_PROBES)
    longest = min(max(longest_run(evidence), 4 * FEWEST_PROBES), count) - 1
    return _cautious_bps(evidence, (longest, 3 * longest // 4, count - 1))


def _cautious_bps(evidence: PathEvidence, lags: Iterable[int]) -> float:
    return fastest_crossing_bps(evidence, _floor_doubt_s(evidence) + UNSEEN_TIMER_S, lags, _SIDE_BY_SIDE)
