"""What the spacing of single packets says about the capacities of a path's links."""

from typing import NamedTuple

import numpy as np

from bwtrace.estimators.interface import once
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.arrays import Floats, Ints

FULL_PACKET_BITS = 12_000

_MODE_WIDTH = 0.008  # either side, relative
_AT = 0.02  # how near a rate that was measured otherwise must lie to be this link's
_MAX_MODES = 6
_MOST_IN_A_GAP = 4  # cross packets; with more, chance would pair some modes up
_MAX_GAPS = 200_000


class Mode(NamedTuple):
    rate_bps: float
    error: float  # relative
    gaps: int

    def is_at(self, rate_bps: float) -> bool:
        return abs(self.rate_bps / rate_bps - 1) < _AT


class Alike(NamedTuple):
    """The arrived probes of the path's main size, which share one least delay."""

    send_s: Floats
    queued_s: Floats  # delay above that least
    bits: float
    floor_doubt_s: float  # how far below it the delay of an empty path may lie


@once
def alike(evidence: PathEvidence) -> Alike:
    arrays = evidence.arrays
    sizes = (arrays.bits[arrays.arrived] // 8).astype(np.int64)
    bits = 8.0 * np.bincount(sizes, sizes).argmax()
    same = arrays.arrived & (arrays.bits == bits)
    queued = arrays.delay_s[same] - arrays.delay_s[same].min()
    # Probes that found the path empty all have the least delay. If the lowest few differ, perhaps none did.
    sixth = np.partition(queued, min(5, len(queued) - 1))[:6].max()
    return Alike(arrays.send_s[same], queued, bits, 2 * sixth + evidence.tick_s)


@once
def modes(evidence: PathEvidence) -> list[Mode]:
    """The sharp peaks among the rates of neighbouring probes whose gap the path changed, strongest first.

    Each is a link sending two probes back to back, or with a common size of cross packet between them.
    """
    if evidence.coalescence.detected:
        return []
    arrays, tick = evidence.arrays, evidence.tick_s
    gap_in, gap_out, bits = np.diff(arrays.send_s), np.diff(arrays.recv_s), arrays.bits[1:]
    slack = np.maximum(_MODE_WIDTH * gap_out, 1.3 * tick)
    changed = np.abs(gap_out - gap_in) > 3 * slack + 0.03 * gap_in
    usable = np.flatnonzero(changed & (bits == arrays.bits[:-1]) & (gap_out > 6 * tick) & (gap_in < 8 * gap_out))
    usable = usable[bits[usable] >= alike(evidence).bits / 2][:_MAX_GAPS]
    return peaks(gap_out[usable] / bits[usable], slack[usable] / bits[usable])


@once
def standing_gaps(evidence: PathEvidence) -> tuple[Floats, Floats]:
    """The time before each arrival while an overload kept a queue standing, and the bits that arrived."""
    arrived = evidence.arrived
    parts = [np.arange(overload.whole.first, overload.whole.last) for overload in evidence.overloads]
    rows = np.concatenate([np.empty(0, np.int64), *parts])[:_MAX_GAPS]
    return arrived.recv_s[rows + 1] - arrived.recv_s[rows], arrived.bits[rows + 1] - arrived.bits[rows]


@once
def standing_modes(evidence: PathEvidence) -> list[Mode]:
    """The peaks among those gaps. They show a link's rate even where bursts pass faster, as through a shaper."""
    gap, bits = standing_gaps(evidence)
    usable = (gap > 6 * evidence.tick_s) & (bits >= alike(evidence).bits / 2) & (not evidence.coalescence.detected)
    gap, bits = gap[usable], bits[usable]
    return peaks(gap / bits, np.maximum(_MODE_WIDTH * gap, 1.3 * evidence.tick_s) / bits)


def peaks(pace: Floats, slack: Floats, most: int = _MAX_MODES) -> list[Mode]:
    """`pace` is in seconds per bit, and `slack` how far from a peak one may lie and belong to it."""
    order = np.argsort(pace)
    pace, slack = pace[order], slack[order]

    def within(widths: float) -> Ints:
        return np.searchsorted(pace, pace + widths * slack, "right") - np.searchsorted(pace, pace - widths * slack)

    peak = within(1)
    background = (within(7) - peak) / 6
    strength = np.where(peak > np.maximum(2 * background + 4 * np.sqrt(background), 4), peak, 0)
    found: list[Mode] = []
    while len(found) < most and strength.any():
        at = int(strength.argmax())
        members = pace[np.abs(pace - pace[at]) <= slack[at]]
        found.append(Mode(1 / members.mean(), max(0.003, 0.15 * slack[at] / pace[at]), len(members)))
        strength[np.abs(pace - pace[at]) <= 2.5 * slack[at]] = 0
    return found


def link_modes(evidence: PathEvidence) -> list[Mode]:
    """The modes that are not a faster mode with full-size cross packets in the gap."""
    found, share = modes(evidence), FULL_PACKET_BITS / alike(evidence).bits

    def repeats(mode: Mode, faster: Mode) -> bool:
        packets = (faster.rate_bps / mode.rate_bps - 1) / share
        return packets > 0.5 and abs(packets - round(packets)) < 0.03 and faster.gaps > mode.gaps / 10

    return [
        mode for mode in found if mode.gaps > found[0].gaps / 20 and not any(repeats(mode, other) for other in found)
    ]


def hidden_modes(evidence: PathEvidence) -> list[Mode]:
    """Links whose back-to-back gap a slower link widened again, but whose gaps with cross packets in them remain.

    Those lie one full packet's time apart, so two neighbours among the modes give the link's rate.
    """
    found, share, hidden = modes(evidence), FULL_PACKET_BITS / alike(evidence).bits, list[Mode]()
    for mode in link_modes(evidence):
        for packets in range(1, _MOST_IN_A_GAP):
            rate = mode.rate_bps * (1 + packets * share)
            alike_in_size = (other for other in found if other.gaps > mode.gaps / 10)
            has_next = any(_same(other.rate_bps * (1 + (packets + 1) * share), rate) for other in alike_in_size)
            if has_next and not any(_same(other.rate_bps, rate) for other in found + hidden):
                hidden.append(mode._replace(rate_bps=rate))
    return hidden


def _same(rate_bps: float, other_bps: float) -> bool:
    return abs(rate_bps / other_bps - 1) < _MODE_WIDTH
