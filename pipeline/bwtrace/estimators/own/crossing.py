"""Lower limits on every link's capacity, from how fast runs of packets crossed the path.

All that was sent after packet i, up to packet j, crossed the narrow link between the sending of i and the arrival
of j, less the delay of an empty path. Queues and stalls only lengthen that time. Three things shorten it, so
the shorter the run, the less it proves: a card's timer that is part of every delay, parallel links that carry a
few packets at once, and a token bucket.
"""

from collections.abc import Iterable

import numpy as np

from bwtrace.estimators.own.gap_modes import Mode, alike, modes
from bwtrace.runtime.once import once
from bwtrace.stages.passages import Passages

UNSEEN_TIMER_S = 25e-6  # common cards wait 3 to 20 µs, which is too short to detect
SIDE_BY_SIDE = 7  # packets that may cross beside the first; a bond has up to eight links

_LAGS = (1, 2, 3, 4, 8, 16, 32, 64, 128, 256, 1024)
_MAX_PACKETS = 200_000
_LONGEST_TIMER_S = 1e-3


def fastest_crossing_bps(seen: Passages, margin_s: float, lags: Iterable[int] = _LAGS, spared_bits: float = 0) -> float:
    """The highest rate of any run of so many packets, with a margin on its time and without `spared_bits` of it."""
    send, queued, bits = (column[:_MAX_PACKETS] for column in alike(seen)[:3])
    recv = np.maximum.accumulate(send + queued)
    rates = (
        (bits[k:] - bits[:-k] - spared_bits) / (recv[k:] - send[:-k] + margin_s) for k in lags if 0 < k < len(send)
    )
    return max([0.0, *(float(each.max()) for each in rates)])


def _floor_doubt_s(seen: Passages) -> float:
    """Behind a card that coalesces, every packet may have waited, even the least delayed."""
    card = seen.precision.card
    return alike(seen).floor_doubt_s + (max(card.delay_s or 0.0, _LONGEST_TIMER_S) if card.detected else 0.0)


@once
def mode_at_limit(seen: Passages) -> Mode | None:
    """The peak among the gaps that lies at the fastest crossing: one link sending packets one after another."""
    fastest = fastest_crossing_bps(seen, seen.precision.tick_s)
    least = max(0.98 * single_link_bps(seen), 0.95 * fastest_crossing_bps(seen, seen.precision.blur_s))
    near = [mode for mode in modes(seen) if least <= mode.high_bps and mode.low_bps <= 1.15 * fastest]
    return max(near, key=lambda mode: mode.gaps, default=None)


@once
def single_link_bps(seen: Passages) -> float:
    """The limit if the path has no token bucket, and no links side by side."""
    return fastest_crossing_bps(seen, _floor_doubt_s(seen))


@once
def least_capacity_bps(seen: Passages) -> float:
    """The limit if the path has no token bucket."""
    return max(_cautious_bps(seen, _LAGS), longest_runs_bps(seen))


def longest_runs_bps(seen: Passages) -> float:
    """The limit for a link that sends short runs faster than it can keep up, but has no token bucket."""
    longest = int(np.max(seen.trains[1] - seen.trains[0], initial=0))
    return max(_cautious_bps(seen, (longest, 3 * longest // 4)), kept_up_bps(seen))


@once
def kept_up_bps(seen: Passages) -> float:
    """The mean rate of the flow's later part, by when a token bucket has most likely run dry.

    That part is measured in bytes, so that idle time before it and stragglers after it do not count.
    """
    if len(seen) < 2:
        return 0.0
    first, last = np.searchsorted(seen.bits, np.array([0.55, 0.98]) * seen.bits[-1])
    first = min(first, last - 1)
    time_s = seen.recv_s[: last + 1].max() - seen.send_s[first] + seen.precision.wait_s
    return float(0.98 * (seen.bits[last] - seen.bits[first]) / time_s)


def _cautious_bps(seen: Passages, lags: Iterable[int]) -> float:
    return fastest_crossing_bps(seen, _floor_doubt_s(seen) + UNSEEN_TIMER_S, lags, SIDE_BY_SIDE * seen.packet_bits)
