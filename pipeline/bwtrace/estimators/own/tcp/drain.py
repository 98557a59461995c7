"""bwtrace's own method for the capacity from a TCP transfer that kept a queue standing.

- If the queue drained at one rate however fast the sender was, the transfer had the link to itself.
- Otherwise other packets came between its segments. Where none did, the gap is a sharp peak at the link's rate.
  A faster link further on, or a host that bunches ACKs, makes peaks too; so a peak counts only if it lasts for
  several segments in a row, or if the line through the rates in and out points to it.

A radio sends its batches faster than it can keep up, and a fair queue gives an even share to each of several
flows. Where the trace has their marks, the answer is limits that span both readings.
"""

from typing import Literal, NamedTuple

import numpy as np

from bwtrace.estimators.interface import Estimator, once
from bwtrace.estimators.own.gap_modes import Mode, peaks
from bwtrace.estimators.own.tcp.queue import FEWEST_SPANS, Line, even_pace, line, standing, surely_busy
from bwtrace.stages.deliveries import Spans
from bwtrace.stages.evidence import Evidence
from bwtrace.tables.answer import Estimate, bounds, estimate

Sharing = Literal["alone", "one queue", "fair", "batches", "unknown"]

_RATE_ERROR = 0.005  # links keep their rate only so well
_SHARP, _BLURRED = 0.008, 0.015  # half the width of a peak
_RUN, _LONG_RUN = 4, 16  # segments
_SAME = 0.02
_RARE, _COMMON = 0.02, 0.1  # of the strongest peak
_NO_LOAD, _VAGUE_LOAD, _SURE_LOAD = 0.1, 0.15, 0.03  # a load, and errors of one
_BUNCHED = 0.15  # of the gaps
_MOST_FLOWS = 4  # whose turns the gaps can tell
_FEWEST_GAPS = 8
_MOST_DISPLACED = 20  # times the transfer's rate in the queue; a faster peak is a host's
_SCATTER = 0.08  # of the line's pace around the link's, beyond its own error
_FASTER = 1.06


class Drain(NamedTuple):
    capacity: Estimate
    sharing: Sharing = "unknown"


@once
def drain(evidence: Evidence) -> Drain:
    single = standing(evidence, 1)
    if len(single.bits) < FEWEST_SPANS:
        return _only_limit(evidence, "the transfer kept no queue standing")
    lines = [each for segments in (_RUN, 1, _LONG_RUN) if (each := line(evidence, surely_busy(evidence, segments)))]
    lines = [each for each in lines if each.load_error < _VAGUE_LOAD] or lines
    found = _peaks(evidence, single, _SHARP)
    several = standing(evidence, _RUN)
    runs = _peaks(evidence, several.where(several.last - several.first > 1), _SHARP)
    lasting, fitted = _lasting(found, runs), lines[0] if lines else None
    if even := even_pace(evidence):
        return _of_even_rate(evidence, even, lines, found, lasting)
    if fitted and _is_flat(fitted):
        return _of_own_queue(evidence, single, lasting)
    mode = _agreeing(found + runs, fitted) if fitted else None
    # Traffic that comes in bursts, as other TCP flows do, bends the line. So only a sure line overrules a peak.
    if not fitted or fitted.load_error > _SURE_LOAD or fitted.pace_error > _SCATTER * fitted.pace:
        mode = lasting or mode or _base_of_multiples(found)
    mode = mode or _blurred(evidence)
    if not mode or _bunched(single, mode):
        return _only_limit(evidence, "a queue stood, but its gaps show no one link's rate")
    return Drain(_capacity(mode), "one queue")


def _peaks(evidence: Evidence, spans: Spans, width: float) -> list[Mode]:
    """Fastest first."""
    spans = spans.where(
        (spans.out_s > 6 * evidence.deliveries.recv_tick_s) & (spans.bits > evidence.deliveries.segment_bits / 2)
    )
    found = peaks(
        spans.pace, np.maximum(width * spans.out_s, 1.3 * evidence.deliveries.recv_tick_s) / spans.bits, most=16
    )
    most_bps = _MOST_DISPLACED * spans.bits.sum() / max(spans.out_s.sum(), 1e-9)

    def crowded(mode: Mode) -> bool:
        """As are the peaks of Wi-Fi's random back-off."""
        off = np.abs(spans.pace * mode.rate_bps - 1)
        return bool(np.sum(off < _SAME + width) < np.sum(off < _VAGUE_LOAD) / 3)

    return sorted((mode for mode in found if mode.rate_bps < most_bps and not crowded(mode)), reverse=True)


def _lasting(single: list[Mode], runs: list[Mode]) -> Mode | None:
    """The fastest peak that is one in runs of segments too, unless many single gaps are faster."""
    for mode in runs:
        same = [each for each in single if abs(each.rate_bps / mode.rate_bps - 1) < _SAME]
        if same and mode.gaps >= _FEWEST_GAPS:
            faster = sum(each.gaps for each in single if each.rate_bps > (1 + 5 * _SAME) * mode.rate_bps)
            return mode if faster < _COMMON * max(each.gaps for each in same) else None
    return None


def _agreeing(found: list[Mode], fitted: Line) -> Mode | None:
    """The peak that the line points to, and of several the strongest."""
    spread, strongest = _SCATTER * fitted.pace + fitted.pace_error, max((mode.gaps for mode in found), default=0)
    off = {mode: abs(1 / mode.rate_bps - fitted.pace) / spread for mode in found if mode.gaps > _RARE * strongest}
    best = max(off, key=lambda mode: np.log(mode.gaps) - off[mode] ** 2 / 2, default=None)
    return best if best and off[best] < 2 and fitted.pace_error < _VAGUE_LOAD * fitted.pace else None


def _base_of_multiples(found: list[Mode]) -> Mode | None:
    """The fastest peak, if it is the strongest and the rest are its gap with whole packets added."""
    if len(found) < _RUN - 1 or found[0].gaps < max(mode.gaps for mode in found):
        return None
    packets = np.array([found[0].rate_bps / mode.rate_bps for mode in found[1:]])
    return found[0] if np.mean(np.abs(packets / packets.round() - 1) < _SAME) > 1 / 2 else None


def _blurred(evidence: Evidence) -> Mode | None:
    """Where the hosts' jitter hides single gaps: the commonest rate of long runs, if hardly any run was faster."""
    runs = standing(evidence, _LONG_RUN)
    mode = max(_peaks(evidence, runs, _BLURRED), key=lambda mode: mode.gaps, default=None)
    if not mode or mode.gaps < _COMMON * len(runs.bits) or np.mean(runs.pace * mode.rate_bps < 0.95) > 2 * _RARE:
        return None
    return mode._replace(error=_BLURRED / 2)


def _bunched(single: Spans, mode: Mode) -> bool:
    """Whether so many packets arrive at once that the gaps are a timer's or a slot's."""
    return bool(np.mean(single.pace * mode.rate_bps < 1 / 3) > _BUNCHED)


def _is_flat(fitted: Line) -> bool:
    return abs(fitted.load) < _NO_LOAD * 2 / 3 and fitted.load + 2 * fitted.load_error < _VAGUE_LOAD


def _of_even_rate(
    evidence: Evidence, even: tuple[float, float], lines: list[Line], found: list[Mode], lasting: Mode | None
) -> Drain:
    """Even traffic in the same queue, and flows that are always waiting at a fair one, also leave an even rate."""
    mode = Mode(1 / even[0], max(even[1] / 2, _RATE_ERROR), 0)
    low_bps = mode.rate_bps * (1 - 2 * mode.error)
    # Over spans this long a sender follows its ACKs, which can only make the line steeper.
    flat = any(_is_flat(each) for each in (*lines, line(evidence, standing(evidence, _LONG_RUN))) if each)
    fitted = min(lines, key=lambda each: each.load_error, default=None)
    if lasting and lasting.rate_bps * even[0] > _FASTER:
        return Drain(_capacity(lasting), "fair" if flat else "one queue")
    if not flat and fitted and fitted.load > _NO_LOAD + 2 * fitted.load_error:
        faster = [each for each in found if each.rate_bps * even[0] > _FASTER]
        if shared := _agreeing(faster, fitted):
            return Drain(_capacity(shared), "one queue")
    if not flat:
        reason = "the queue drained evenly, at the link's rate or at what even traffic left of it"
        return Drain(bounds("capacity", low_bps, None, reason))
    return _unless_share(evidence, Drain(_capacity(mode), "alone"), lasting)


def _unless_share(evidence: Evidence, found: Drain, usual: Mode | None) -> Drain:
    capacity = found.capacity
    if not (
        usual and capacity.value_bps and capacity.high_bps and (flows := _finer_beat(evidence, 1 / usual.rate_bps))
    ):
        return found
    reason = "the queue drained at the link's rate, or at a fair queue's share of it"
    return Drain(
        bounds("capacity", capacity.low_bps, flows * max(capacity.high_bps, usual.rate_bps * (1 + _SAME)), reason)
    )


def _finer_beat(evidence: Evidence, pace: float) -> int | None:
    """A link that other flows keep busy hands over packets on a beat that is so many times finer than their share.

    That shows while the transfer's own queue is empty. Within it, such gaps may be a timer's.
    """
    seen = evidence.deliveries
    single = seen.spans(1)
    single = single.where((single.bits % seen.segment_bits == 0) & ~np.isin(single.first, standing(evidence, 1).first))
    beats = single.out_s / pace / seen.segment_bits
    between = beats[(np.abs(beats - beats.round()) > 0.1) & (beats > 0.1) & (beats < _LONG_RUN)]
    for flows in range(2, _MOST_FLOWS + 1):
        on_beat = np.sum(np.abs(between * flows - (between * flows).round()) < _SAME)
        if on_beat >= max(_FEWEST_GAPS, 0.8 * len(between)):
            return flows
    return None


def _of_own_queue(evidence: Evidence, single: Spans, lasting: Mode | None) -> Drain:
    """The rate out wandered, whatever the sender did. Whole packets between the segments tell a fair queue."""
    if not lasting or _bunched(single, lasting):
        return _only_limit(evidence, "the link delivered the segments in batches, which do not show its rate")
    others = (single.out_s * lasting.rate_bps - single.bits) / evidence.deliveries.segment_bits
    others = others[others > 0.1]
    if len(others) and np.mean(np.abs(others - others.round()) < 0.1) > 1 / 2:
        return _unless_share(evidence, Drain(_capacity(lasting), "fair"), lasting)
    long_runs = np.mean(np.abs(standing(evidence, _RUN).pace * lasting.rate_bps - 1) < _SAME) > 1 / 2
    reason = "the link paused between runs of segments, so it may not keep up their rate"
    capacity = bounds("capacity", kept_up_bps(evidence), lasting.rate_bps * (1 + _SAME), reason)
    return Drain(capacity, "batches" if long_runs else "unknown")


def _capacity(mode: Mode) -> Estimate:
    error = 2 * max(mode.error, _RATE_ERROR)
    return estimate("capacity", mode.rate_bps, mode.rate_bps * (1 - error), mode.rate_bps * (1 + error))


def _only_limit(evidence: Evidence, reason: str) -> Drain:
    return Drain(bounds("capacity", kept_up_bps(evidence), None, reason))


def kept_up_bps(evidence: Evidence) -> float:
    """The mean rate of the transfer's second half, idle times included, which a bucket inflates least."""
    seen = evidence.deliveries
    half = min(int(np.searchsorted(seen.recv_s, seen.recv_s[-1] / 2)), len(seen.bits) // 2)
    return float(
        (1 - _SAME) * (seen.bits[-1] - seen.bits[half]) / (seen.recv_s.max() - seen.send_s[half] + seen.least_wait_s)
    )


DRAIN = Estimator(
    "drain",
    metrics=("capacity",),
    needs="a TCP transfer with send times",
    applies=lambda evidence: evidence.is_transfer,
    run=lambda evidence: [drain(evidence).capacity],
    misleads="a policer keeps no queue, so any queue that stood is another link's",
)
