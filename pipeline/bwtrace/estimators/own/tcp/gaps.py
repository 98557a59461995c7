"""The peaks among the gaps of a transfer's standing queue, and which of them is a link's own rate.

Where no other packet came between two segments, their gap is a sharp peak at the link's rate. A faster link further
on, or a host that bunches ACKs, makes peaks too. So a peak counts only if it lasts for several segments in a row,
if the line through the rates in and out points to it, or if the other peaks are multiples of it.
"""

from typing import NamedTuple

import numpy as np

from bwtrace.estimators.interface import once
from bwtrace.estimators.own.gap_modes import Mode, peaks
from bwtrace.estimators.own.tcp.queue import LONG_RUN, RUN, PaceLine, standing
from bwtrace.stages.deliveries import Spans
from bwtrace.stages.evidence import PathEvidence

SAME = 0.02  # two rates
SCATTER = 0.08  # of the line's pace around the link's, beyond its own error

_SHARP, _BLURRED = 0.008, 0.015  # half the width of a peak
_NEAR = 0.15
_RARE, _COMMON = 0.02, 0.1  # of the strongest peak
_FEWEST_GAPS, _MOST_PEAKS = 8, 16
_MOST_DISPLACED = 20  # times the transfer's rate in the queue; a faster peak is a host's
_BUNCHED = 0.15  # of the gaps
MOST_FLOWS = 4  # whose turns the gaps can tell


class Peaks(NamedTuple):
    """Fastest first."""

    single: list[Mode]
    runs: list[Mode]

    @property
    def lasting(self) -> Mode | None:
        """The fastest peak of both kinds, unless many single gaps are faster."""
        for mode in self.runs:
            same = [each.gaps for each in self.single if abs(each.rate_bps / mode.rate_bps - 1) < SAME]
            if same and mode.gaps >= _FEWEST_GAPS:
                faster = sum(each.gaps for each in self.single if each.rate_bps > (1 + _COMMON) * mode.rate_bps)
                return mode if faster < _COMMON * max(same) else None
        return None

    @property
    def base_of_multiples(self) -> Mode | None:
        """The fastest peak, if it is the strongest and the rest are its gap with whole packets added."""
        if len(self.single) <= 2 or self.single[0].gaps < max(mode.gaps for mode in self.single):
            return None
        packets = np.array([self.single[0].rate_bps / mode.rate_bps for mode in self.single[1:]])
        return self.single[0] if np.mean(np.abs(packets / packets.round() - 1) < SAME) > 1 / 2 else None

    def packets_in(self, mode: Mode) -> int:
        """How many times this gap holds a faster peak's, if the other peaks are multiples of that one too; else 1."""
        strong = [each for each in self.single if each.gaps > _COMMON * max(other.gaps for other in self.single)]
        if len(strong) <= 2:
            return 1
        packets = strong[0].rate_bps / np.array([mode.rate_bps, *(each.rate_bps for each in strong[1:])])
        whole = np.abs(packets / packets.round().clip(1) - 1) < SAME
        own = np.abs(packets[1:] / packets[0] - (packets[1:] / packets[0]).round()) < SAME
        between = (packets[1:] > packets[0]) & ~own
        return round(packets[0]) if whole[0] and (whole[1:] & between).any() and whole.mean() > 1 / 2 else 1


@once
def gap_peaks(evidence: PathEvidence) -> Peaks:
    runs = standing(evidence, RUN)
    several = runs.where(runs.last - runs.first > 1)  # one stretched ACK is no run
    return Peaks(_peaks(evidence, standing(evidence, 1), _SHARP), _peaks(evidence, several, _SHARP))


def _peaks(evidence: PathEvidence, spans: Spans, width: float) -> list[Mode]:
    tick_s = evidence.deliveries.recv_tick_s
    spans = spans.where((spans.out_s > 6 * tick_s) & (spans.bits > evidence.deliveries.segment_bits / 2))
    found = peaks(spans.pace, np.maximum(width * spans.out_s, 1.3 * tick_s) / spans.bits, _MOST_PEAKS)
    most_bps = _MOST_DISPLACED * spans.bits.sum() / max(spans.out_s.sum(), 1e-9)

    def crowded(mode: Mode) -> bool:
        """As are the peaks of Wi-Fi's random back-off."""
        off = np.abs(spans.pace * mode.rate_bps - 1)
        return bool(np.sum(off < SAME + width) < np.sum(off < _NEAR) / 3)

    return sorted((mode for mode in found if mode.rate_bps < most_bps and not crowded(mode)), reverse=True)


def agreeing(found: list[Mode], fitted: PaceLine) -> Mode | None:
    """The peak that the line points to, and of several the strongest."""
    spread, strongest = SCATTER * fitted.pace + fitted.pace_error, max((mode.gaps for mode in found), default=0)
    if not 0 <= fitted.pace_error < _NEAR * fitted.pace:
        return None
    off = {mode: abs(1 / mode.rate_bps - fitted.pace) / spread for mode in found if mode.gaps > _RARE * strongest}
    best = max(off, key=lambda mode: np.log(mode.gaps) - off[mode] ** 2 / 2, default=None)
    return best if best and off[best] < 2 else None


def blurred_peak(evidence: PathEvidence) -> Mode | None:
    """Where the hosts' jitter hides single gaps: the commonest rate of long runs, if hardly any run was faster."""
    runs = standing(evidence, LONG_RUN)
    mode = max(_peaks(evidence, runs, _BLURRED), key=lambda mode: mode.gaps, default=None)
    if not mode or mode.gaps < _COMMON * len(runs.bits) or np.mean(runs.pace * mode.rate_bps < 0.95) > 2 * _RARE:
        return None
    return mode._replace(error=_BLURRED / 2)


def bunched(evidence: PathEvidence, mode: Mode) -> bool:
    """Whether so many packets arrive at once that the gaps are a timer's or a slot's."""
    return bool(np.mean(standing(evidence, 1).pace * mode.rate_bps < 1 / 3) > _BUNCHED)


def gained_for_good(evidence: PathEvidence, mode: Mode, pace: float) -> bool:
    """Whether runs at this peak got ahead of the usual pace. At a later link they only make up for a wait."""
    seen, runs = evidence.deliveries, standing(evidence, RUN)
    runs = runs.where(np.abs(runs.pace * mode.rate_bps - 1) < SAME)
    ahead_s = seen.bits * pace - seen.recv_s
    before, after = (runs.first - LONG_RUN).clip(0), (runs.last + RUN).clip(max=len(ahead_s) - 1)
    kept_s, gained_s = ahead_s[after] - ahead_s[before], ahead_s[runs.last] - ahead_s[runs.first]
    return bool(len(kept_s) and np.median(kept_s) > np.median(gained_s) / 2)


def finer_beat(evidence: PathEvidence, pace: float) -> int | None:
    """A link that other flows keep busy hands over packets on a beat that is so many times finer than their share.

    That shows while the transfer's own queue is empty. Within it, such gaps may be a timer's.
    """
    seen = evidence.deliveries
    single = seen.spans(1)
    beats = single.out_s / pace / seen.segment_bits
    telling = (single.bits % seen.segment_bits == 0) & ~np.isin(single.first, standing(evidence, 1).first)
    between = beats[telling & (np.abs(beats - beats.round()) > 0.1) & (beats > 0.1) & (beats < LONG_RUN)]
    for flows in range(2, MOST_FLOWS + 1):
        on_beat = np.sum(np.abs(between * flows - (between * flows).round()) < SAME)
        if on_beat >= max(_FEWEST_GAPS, 0.8 * len(between)):
            return flows
    return None
