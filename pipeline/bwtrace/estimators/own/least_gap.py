"""bwtrace's own method for the narrow link's capacity.

Two things must agree. No run of probes crosses the path faster than the narrow link, which bounds its
capacity from below (as CapProbe's least delays do). And probes that the link sent back to back form a sharp
mode among the gaps (as Pathrate's do). Cross traffic between probes makes modes under the bound, and queues
after the narrow link make modes well over it, so the capacity is the mode at the bound.

It needs probes sent faster than the narrow link, and some that met no queue. Otherwise it gives the bound.
"""

import numpy as np

from bwtrace.estimators.interface import Method, Vote
from bwtrace.estimators.own.crossing import fastest_crossing_bps, least_capacity_bps, mode_at_limit
from bwtrace.estimators.own.gap_modes import (
    FULL_PACKET_BITS,
    HOSTS_FACTOR,
    Mode,
    alike,
    hidden_modes,
    modes,
    standing_modes,
)
from bwtrace.runtime.once import once
from bwtrace.stages.passages import Passages
from bwtrace.tables.answer import Estimate, bounds
from bwtrace.tables.arrays import Bools, Floats
from bwtrace.tables.order import median, quantile, quantiles
from bwtrace.tables.reason import Reason, because
from bwtrace.timing.tcp.times import TIMESTAMPS

_FEWEST_GAPS = 4
_ON_BEAT = 0.4
_SAME_GAP = 0.03  # about what the smallest cross packet adds to a full probe
_FEW_UNQUEUED = 0.04  # below this share, the chance of a pair with no cross packet in it is next to none


@once
def narrow_capacity(seen: Passages) -> Estimate:
    least = least_capacity_bps(seen)
    if seen.precision.card.detected:
        return bounds("capacity", least, None, because("gaps_coalesced", by="card"))
    if not (mode := mode_at_limit(seen)):
        return bounds("capacity", least, None, because("none_back_to_back"))
    if doubt := _doubt(seen, mode):
        return bounds("capacity", min(least, mode.low_bps), None, doubt)
    return mode.as_capacity()


def _doubt(seen: Passages, mode: Mode) -> Reason | None:
    send, queued, _, floor_doubt = alike(seen)
    gap, gap_in, gap_out = seen.packet_bits / mode.rate_bps, np.diff(send), np.diff(send + queued)
    at_mode = np.abs(gap_out - gap) < 4 * mode.error * gap + seen.precision.noise_s
    if np.sum(at_mode & (gap_in < gap / 1.15)) < _FEWEST_GAPS:
        return because("none_sent_faster")
    alone = queued[1:][gap_in > queued[:-1] + 10 * gap]
    if len(alone) > 50 and (
        floor_doubt > 0.1 * gap + seen.precision.noise_s or np.mean(alone < gap / 4) < _FEW_UNQUEUED
    ):
        return because("hardly_any_unqueued")
    arrivals = (send + queued)[1:][gap_in > queued[:-1] + 10 * gap]
    if len(alone) > 50 and _on_beat(arrivals, gap) > _ON_BEAT > _on_beat(arrivals - alone, gap):
        return because("link_ticks")
    if not _free_of_cross_traffic(seen, mode, gap_in, gap_out, at_mode & (gap_in < 0.97 * gap)):
        return because("traffic_in_every_gap")
    return None


def _on_beat(time_s: Floats, period_s: float) -> float:
    """1 if the times between these are whole periods, and near 0 if they are at random."""
    return float(np.cos(2 * np.pi * np.diff(time_s) / period_s).mean())


def _free_of_cross_traffic(seen: Passages, mode: Mode, gap_in: Floats, gap_out: Floats, at_mode: Bools) -> bool:
    """Small or evenly spaced cross packets can slip into every gap, and the mode then includes some."""
    gap, others = seen.packet_bits / mode.rate_bps, modes(seen)
    # Such traffic leaves a few close modes and nothing beyond them, where random traffic leaves a tail.
    twin = any(1 < mode.rate_bps / other.rate_bps < 1.3 and other.gaps > mode.gaps / 20 for other in others)
    if twin and quantile(gap_out[gap_in < gap], 0.99) < 1.3 * gap:
        return False
    rival = (
        max((other.gaps for other in others if 1 < other.rate_bps / mode.rate_bps < HOSTS_FACTOR), default=0)
        / mode.gaps
    )
    closest, widest = quantiles(gap_in[at_mode], 0.1, 0.9)
    if closest < 0.15 * gap:  # probes this close leave it little room
        return rival < 0.3
    bare, error = _without_spacing(gap, gap_in, gap_out)
    if abs(bare - gap) < max(_SAME_GAP * gap - error, 2.5 * error if error < _SAME_GAP / 2 * gap else 0.0):
        return True
    # The step to the next peak is one cross packet's time, which tells how many fit into this one.
    step, standing = FULL_PACKET_BITS / seen.packet_bits, standing_modes(seen)
    if not any(other.is_at(mode.rate_bps / (1 + step)) for other in (standing or others)[:2]):
        if any(mode.is_at(link.rate_bps / (1 + k * step)) for link in hidden_modes(seen) for k in (1, 2, 3)):
            return False
    elif standing and max(other for other in standing if other.gaps > standing[0].gaps / 50).is_at(mode.rate_bps):
        return True
    even = len(others) > 1 and _few_values(
        gap_out[gap_in < 1.05 * closest], 4 * mode.error * gap + seen.precision.noise_s
    )
    if even and bare - error < 0.9 * gap:
        return False
    # Otherwise the mode must be the same at several spacings, with no faster one.
    near, far = (median(gap_out[at_mode & side]) for side in (gap_in <= closest, gap_in >= widest))
    steady = widest - closest > 0.1 * gap and far - near < 0.03 * (widest - closest) + seen.precision.noise_s
    return bool(steady and rival < 0.04 and fastest_crossing_bps(seen, seen.precision.tick_s) > 0.97 * mode.low_bps)


def _few_values(gaps: Floats, width_s: float) -> bool:
    """Whether nearly all have one of two values. Even traffic puts k or k + 1 packets in a gap, for any k.

    The step between the two is one such packet, so k is 0 unless the shorter gap has room for it beside a probe.
    """
    ends = quantiles(gaps, 0.05, 0.95)
    has_room = ends[1] - ends[0] < ends[0] - 2 * width_s
    return bool(has_room and np.mean(np.abs(gaps[:, None] - ends).min(axis=1) < width_s) > 0.9)


def _without_spacing(gap: float, gap_in: Floats, gap_out: Floats) -> tuple[float, float]:
    """What the mean gap, which grows with the cross traffic in it, comes to at no spacing at all; and its error."""
    x, y = gap_in[gap_in < gap], gap_out[gap_in < gap]
    if x.std() < 0.1 * gap:
        return gap, np.inf
    slope = np.mean((x - x.mean()) * y) / x.var()
    return y.mean() - slope * x.mean(), np.std(y - slope * x) * np.sqrt(np.mean(x**2) / x.var() / len(x))


LEAST_GAP = Method(
    "least-gap",
    metrics=("capacity",),
    needs="probes sent back to back, in any pattern",
    applies=lambda evidence: not evidence.is_transfer and bool(evidence.arrays.arrived.sum() >= 2),
    run=lambda evidence: [narrow_capacity(evidence.passages)],
    vote=Vote(4, lambda evidence: evidence.timing != TIMESTAMPS, assumes=("no_bucket",)),
)
