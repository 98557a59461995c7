"""Which peak among the gaps of a transfer's standing queue is a link's own rate.

Where no other packet came between two segments, their gap is a peak at the link's rate. A faster link further on, or
a host that bunches ACKs, makes peaks too. So a peak counts only if it lasts for several segments in a row, if the
line through the rates in and out points to it, or if it is the step between the other peaks.
"""

from typing import NamedTuple

import numpy as np

from bwtrace.estimators.own.gap_modes import HOSTS_FACTOR, SAME_RATE, Mode, gap_peaks
from bwtrace.estimators.own.tcp.port import LONG_RUN
from bwtrace.estimators.own.tcp.queue import RUN, PaceLine, single_gaps, standing
from bwtrace.runtime.once import once
from bwtrace.stages.jitter import SHARP
from bwtrace.stages.passages import Passages, Spans
from bwtrace.tables.arrays import Floats
from bwtrace.tables.order import median

SCATTER = 0.08  # of the line's pace around the link's, beyond its own error

_NEAR = 0.15  # of a rate
_RARE, _COMMON = 0.02, 0.1  # of the strongest peak
_EVEN = 0.8  # variance over mean of the steps in a gap; chance gives 1
_FEWEST_GAPS, _MOST_PEAKS = 8, 16


class Peaks(NamedTuple):
    """Fastest first."""

    single: list[Mode]
    runs: list[Mode]
    beat: Mode | None  # the link that sends a packet in the step between the single gaps, if all are whole steps
    step_s: float  # the least between two peaks, which is one other packet's time
    is_even: bool  # the gaps vary less than packets that come at random would make them

    @property
    def lasting(self) -> Mode | None:
        """The fastest peak of both kinds, unless many single gaps are faster."""
        for mode in self.runs:
            same = [each.gaps for each in self.single if each.is_at(mode.rate_bps)]
            if same and mode.gaps >= _FEWEST_GAPS:
                faster = sum(each.gaps for each in self.single if each.low_bps > (1 + _COMMON) * mode.rate_bps)
                return mode if faster < _COMMON * max(same) else None
        return None

    @property
    def is_respaced(self) -> bool:
        """Whether many segments followed each other at the beat's own rate, as behind a faster link that is busy."""
        at_beat = sum(each.gaps for each in self.single if self.beat and each.is_at(self.beat.rate_bps))
        return bool(self.beat and min(at_beat, self.beat.gaps) > _COMMON * max(each.gaps for each in self.single))

    def packets_in(self, mode: Mode) -> int:
        """How many of the beat's packets fit into the time of one at this rate; 1 if there is no finer beat."""
        return max(round(self.beat.rate_bps / mode.rate_bps + 0.4), 1) if self.beat else 1


@once
def queue_peaks(seen: Passages) -> Peaks:
    runs = _between_equals(seen, standing(seen, RUN))
    several = runs.where(runs.last - runs.first > 1)  # one stretched ACK is no run
    spans = _between_equals(seen, single_gaps(seen))
    usual = spans.where(spans.bits == np.quantile(spans.bits, 0.5, method="lower")) if len(spans.bits) else spans
    found = _peaks(seen, usual, SHARP)
    # Of a brief queue's few gaps, a handful at another length already shows other packets between them.
    fewest = min(_COMMON * len(usual.bits), max(_FEWEST_GAPS, len(usual.bits) / 100))
    strong = [each for each in found if each.gaps >= fewest]
    gap_s = np.array([usual.bits[0] / each.rate_bps for each in strong])
    step_s = float(np.diff(gap_s).min(initial=np.inf, where=np.diff(gap_s) > _COMMON * gap_s[:1]))
    is_even = len(strong) > 1 and np.var(others := (usual.out_s - gap_s[0]) / step_s) < _EVEN * np.mean(others)
    single, beat = _peaks(seen, spans, SHARP), _beat(seen, strong, gap_s)
    return Peaks(single, _peaks(seen, several, SHARP), beat, step_s, bool(is_even))


def _between_equals(seen: Passages, spans: Spans) -> Spans:
    """A wire takes a packet's time before it, and a shaper such as HTB after it. Between equal sizes, both agree."""
    return spans.where(np.abs(seen.size_bits[spans.last] - seen.size_bits[spans.first]) < SAME_RATE * spans.bits)


def _beat(seen: Passages, peaks: list[Mode], gap_s: Floats) -> Mode | None:
    """Other packets add whole steps to a gap. So do a timer, and a faster link that is never idle."""
    if len(gap_s) < 2:
        return None
    steps = (gap_s / np.diff(gap_s).min()).round().clip(1)
    step_s, error = gap_s @ steps / (steps @ steps), min(each.error for each in peaks)
    if steps[0] > LONG_RUN or np.abs(gap_s / step_s - steps).max() > 2 * SAME_RATE + error * steps[0]:
        return None
    return Mode(seen.packet_bits / step_s, error, sorted(each.gaps for each in peaks)[-min(len(peaks), 3)])


def _peaks(seen: Passages, spans: Spans, width: float) -> list[Mode]:
    most_bps = HOSTS_FACTOR * spans.bits.sum() / max(spans.out_s.sum(), 1e-9)

    def crowded(mode: Mode) -> bool:
        """As are the peaks of Wi-Fi's random back-off."""
        off = np.abs(spans.pace * mode.rate_bps - 1)
        return bool(max(mode.gaps, int(np.sum(off < SAME_RATE + width))) < np.sum(off < _NEAR) / 2)

    found = gap_peaks(seen, spans.out_s, spans.bits, width, _MOST_PEAKS)
    return sorted((mode for mode in found if mode.rate_bps < most_bps and not crowded(mode)), reverse=True)


def agreeing(found: list[Mode], fitted: PaceLine) -> Mode | None:
    """The peak that the line points to, and of several the strongest."""
    spread, strongest = SCATTER * fitted.pace + fitted.pace_error, max((mode.gaps for mode in found), default=0)
    if not 0 <= fitted.pace_error < _NEAR * fitted.pace:
        return None
    off = {mode: abs(1 / mode.rate_bps - fitted.pace) / spread for mode in found if mode.gaps > _RARE * strongest}
    best = max(off, key=lambda mode: np.log(mode.gaps) - off[mode] ** 2 / 2, default=None)
    return best if best and off[best] < 2 else None


def blurred_peak(seen: Passages) -> Mode | None:
    """Where the hosts' bunching hides single gaps: the commonest rate of long runs, if hardly any run was faster."""
    runs = standing(seen, LONG_RUN)
    mode = max(_peaks(seen, runs, 2 * SHARP), key=lambda mode: mode.gaps, default=None)
    if not mode or mode.gaps < _COMMON * len(runs.bits) or np.mean(runs.pace * mode.rate_bps < 0.95) > 2 * _RARE:
        return None
    return mode._replace(error=SHARP)


def bunched(seen: Passages, mode: Mode) -> bool:
    """Whether so many packets arrive at once that the gaps are a timer's or a slot's."""
    return bool(np.mean(single_gaps(seen).pace * mode.rate_bps < 1 / 3) > _NEAR)


def gained_for_good(seen: Passages, mode: Mode, pace: float) -> bool:
    """Whether runs at this peak got ahead of the usual pace. At a later link they only make up for a wait."""
    runs = standing(seen, RUN)
    runs = runs.where(np.abs(runs.pace * mode.rate_bps - 1) < SAME_RATE)
    ahead_s = seen.bits * pace - seen.recv_s
    before, after = (runs.first - LONG_RUN).clip(0), (runs.last + RUN).clip(max=len(ahead_s) - 1)
    kept_s, gained_s = ahead_s[after] - ahead_s[before], ahead_s[runs.last] - ahead_s[runs.first]
    return bool(len(kept_s) and median(kept_s) > median(gained_s) / 2)
