"""What the spacing of single packets says about the capacities of a path's links."""

from typing import NamedTuple

import numpy as np

from bwtrace.runtime.once import once
from bwtrace.stages.backlogs import overloads
from bwtrace.stages.jitter import RESOLVED, SHARP
from bwtrace.stages.passages import Passages
from bwtrace.tables.answer import Estimate, estimate
from bwtrace.tables.arrays import Floats, Ints

FULL_PACKET_BITS = 12_000
HOSTS_FACTOR = 20  # times a flow's rate in its queue; a faster peak is a host's, which handed over several at once
SAME_RATE = 0.02  # how near two rates must lie to be one link's

_MAX_MODES = 6
_MOST_IN_A_GAP = 4  # cross packets; with more, chance would pair some modes up
_MAX_GAPS = 200_000
_DRIFT = 6  # widths of a peak; its centre moves by less, with all that it then reaches


class Mode(NamedTuple):
    rate_bps: float
    error: float  # relative
    gaps: int

    @property
    def low_bps(self) -> float:
        return self.rate_bps * (1 - 2 * self.error)

    @property
    def high_bps(self) -> float:
        return self.rate_bps * (1 + 2 * self.error)

    def is_at(self, rate_bps: float) -> bool:
        return abs(self.rate_bps / rate_bps - 1) < max(SAME_RATE, 2 * self.error)

    def as_capacity(self) -> Estimate:
        return estimate("capacity", self.rate_bps, self.low_bps, self.high_bps)


class Alike(NamedTuple):
    """The packets of the path's main size, which share one least delay."""

    send_s: Floats
    queued_s: Floats  # delay above that least
    bits: Floats  # running total, of any size
    floor_doubt_s: float  # how far below it the delay of an empty path may lie


@once
def alike(seen: Passages) -> Alike:
    same = seen.size_bits == seen.packet_bits
    queued = seen.delay_s[same] - seen.delay_s[same].min()
    # Packets that found the path empty all have the least delay. If the lowest few differ, perhaps none did.
    sixth = np.partition(queued, min(5, len(queued) - 1))[:6].max()
    return Alike(seen.send_s[same], queued, seen.bits[same], 2 * sixth + seen.precision.tick_s)


@once
def modes(seen: Passages) -> list[Mode]:
    """The peaks among the rates of neighbouring packets whose gap the path changed, strongest first.

    Each is a link sending two packets back to back, or with a common size of cross packet between them.
    """
    gap_in, gap_out, bits = np.diff(seen.send_s), seen.gap_out_s, np.diff(seen.bits)
    noise_s = np.maximum(
        3 * SHARP * gap_out, max(3 * seen.precision.tick_s * (not seen.adaptive), seen.precision.blur_s)
    )
    changed = np.abs(gap_out - gap_in) > np.minimum(noise_s, gap_out / 3) + 0.03 * gap_in
    next_to = (np.diff(seen.sent_bits) == bits) & (seen.size_bits[1:] == seen.size_bits[:-1])
    usable = np.flatnonzero(changed & next_to & (gap_in < 8 * gap_out))[:_MAX_GAPS]
    return [] if seen.precision.card.detected else gap_peaks(seen, gap_out[usable], bits[usable])


@once
def standing_gaps(seen: Passages) -> tuple[Floats, Floats]:
    """The time before each arrival while an overload kept a queue standing, and the bits that arrived."""
    parts = [np.arange(overload.whole.first, overload.whole.last) for overload in overloads(seen)]
    rows = np.concatenate([np.empty(0, np.int64), *parts])[:_MAX_GAPS]
    return seen.recv_s[rows + 1] - seen.recv_s[rows], seen.bits[rows + 1] - seen.bits[rows]


@once
def standing_modes(seen: Passages) -> list[Mode]:
    """The peaks among those gaps. They show a link's rate even where bursts pass faster, as through a shaper."""
    return [] if seen.precision.card.detected else gap_peaks(seen, *standing_gaps(seen))


def gap_peaks(seen: Passages, gap_s: Floats, bits: Floats, width: float = SHARP, most: int = _MAX_MODES) -> list[Mode]:
    """Strongest first. A peak is `width` of its gap wide on either side, or as wide as the clock blurs it."""
    usable = (gap_s > 0) & (bits >= seen.packet_bits / 2)
    gap_s, bits = gap_s[usable], bits[usable]
    order = np.argsort(gap_s / bits)
    pace, slack = (gap_s / bits)[order], (np.maximum(width * gap_s, 1.05 * seen.precision.blur_s) / bits)[order]

    def within(widths: float) -> Ints:
        return np.searchsorted(pace, pace + widths * slack, "right") - np.searchsorted(pace, pace - widths * slack)

    peak = within(1)
    background = (within(7) - peak) / 6
    strength = np.where(peak > np.maximum(2 * background + 4 * np.sqrt(background), 4), peak, 0)
    found: list[Mode] = []
    while len(found) < most and strength.any():
        at = int(strength.argmax())
        centre = pace[at]
        near = slice(*np.searchsorted(pace, [centre - _DRIFT * slack[at], centre + _DRIFT * slack[at]]))
        for _ in range(3):  # a rounded gap falls on one of two ticks, and the mean of those is the true one
            members = pace[near][np.abs(pace[near] - centre) <= slack[at]]
            centre = members.mean()
        strength[near][(np.abs(pace[near] - centre) <= 2 * slack[at]) | (pace[near] == pace[at])] = 0
        if centre > RESOLVED * slack[at] and not any(abs(1 / mode.rate_bps - centre) < slack[at] for mode in found):
            found.append(Mode(float(1 / centre), max(0.003, float(0.15 * slack[at] / centre)), len(members)))
    return found


def link_modes(seen: Passages) -> list[Mode]:
    """The modes that are not a faster mode with full-size cross packets in the gap."""
    found, share = modes(seen), FULL_PACKET_BITS / seen.packet_bits

    def repeats(mode: Mode, faster: Mode) -> bool:
        packets = (faster.rate_bps / mode.rate_bps - 1) / share
        return packets > 0.5 and abs(packets - round(packets)) < 0.03 and faster.gaps > mode.gaps / 10

    return [
        mode for mode in found if mode.gaps > found[0].gaps / 20 and not any(repeats(mode, other) for other in found)
    ]


def hidden_modes(seen: Passages) -> list[Mode]:
    """Links whose back-to-back gap a slower link widened again, but whose gaps with cross packets in them remain.

    Those lie one full packet's time apart, so two neighbours among the modes give the link's rate.
    """
    found, share, hidden = modes(seen), FULL_PACKET_BITS / seen.packet_bits, list[Mode]()
    for mode in link_modes(seen):
        for packets in range(1, _MOST_IN_A_GAP):
            rate = mode.rate_bps * (1 + packets * share)
            alike_in_size = (other for other in found if other.gaps > mode.gaps / 10)
            has_next = any(_same(other.rate_bps * (1 + (packets + 1) * share), rate) for other in alike_in_size)
            if has_next and not any(_same(other.rate_bps, rate) for other in found + hidden):
                hidden.append(mode._replace(rate_bps=rate))
    return hidden


def _same(rate_bps: float, other_bps: float) -> bool:
    return abs(rate_bps / other_bps - 1) < SHARP
