"""Wi-Fi and cellular links.

The gaps between probes show how fast one turn is sent, which is more than the link can keep up, so only long
runs count for its capacity. A radio is least efficient while its batches are small. So the start of each train is
left out, and trains that are over before their batches are full may still read low.
"""

import numpy as np

from bwtrace.estimators.own.crossing import sustained_bps
from bwtrace.estimators.own.rate_line import Line, fit_line
from bwtrace.estimators.own.rate_out import RATE_OUT
from bwtrace.stages.backlogs import FEWEST_PROBES, Passage, passage
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, bounds, unknown
from bwtrace.tables.result import Bottleneck
from bwtrace.tables.units import format_rate
from bwtrace.verdict.kinds import radio_marks
from bwtrace.verdict.kinds.fair import is_flat, spare_from_share, spare_on
from bwtrace.verdict.kinds.interface import Explanation

_START_UP = 1 / 3  # of a train
_OVERLOADING = 1.1  # times the available bandwidth; nearer to it, batches take long to grow
_NOT_A_LINE = 0.02  # a radio's efficiency depends on how the stations' loads mix
_SETTLED_S = 0.02  # a train of this length may read low by all of _UNSETTLED, one four times as long by half
_UNSETTLED = 0.05
_TOP = 0.85  # of the fastest train's rate
_MAX_TRAINS = 300


def radio(evidence: PathEvidence) -> Explanation | None:
    if slot_bps := radio_marks.slot_rate_bps(evidence):
        reason = "probes arrived in slots that were either full or another station's"
    elif radio_marks.batches_grow(evidence):
        reason = "probes arrived in batches that grew with the queue"
    elif radio_marks.backs_off(evidence):
        reason = "probes waited for Wi-Fi's random back-off"
    else:
        return None
    reason_for_limits, most_bps = "a radio's gaps do not show its capacity", slot_bps and (1 + _NOT_A_LINE) * slot_bps
    capacity = bounds("capacity", sustained_bps(evidence), most_bps, reason_for_limits, estimator=RATE_OUT.name)
    available, share_bps = _available(_settled(evidence), slot_bps)
    bottleneck = Bottleneck("radio", share_bps=share_bps, reason=reason)
    return Explanation(bottleneck, available, capacity, capacity.but(metric="tight_capacity"))


def _available(settled: list[Passage], slot_bps: float | None) -> tuple[Estimate, float | None]:
    """With this flow's share, where the stations seem to get equal turns."""
    if not settled:
        return unknown("available", "pairs and short bursts do not show what a radio can keep up"), None
    fastest = max(each.rate_in_bps for each in settled)
    top = [each for each in settled if each.rate_in_bps > _TOP * fastest]
    if sum(each.excess for each in top) < 2 * np.linalg.norm([each.error for each in top]) + _NOT_A_LINE * len(top):
        reason = f"the radio kept up with the fastest trains, which ran at {format_rate(fastest)}"
        return bounds(
            "available", _TOP * min(each.rate_out_bps for each in top), None, reason, estimator=RATE_OUT.name
        ), None
    line = _line(settled, fastest)
    if slot_bps and is_flat(line):
        return spare_from_share(line, slot_bps), float(np.median(line.available_bps))
    return spare_on(line), None


def _settled(evidence: PathEvidence) -> list[Passage]:
    """The later part of each train, up to a full queue, and from the end of one batch to the end of another."""
    arrived, found = evidence.arrived, []
    for first, last in list(zip(*arrived.steady_spans(evidence.trains), strict=True))[:_MAX_TRAINS]:
        stops = [
            each.free.last
            for each in evidence.backlogs
            if each.free and first <= each.free.last < each.whole.last <= last
        ]
        last = min([last, *stops])
        if last - first < 2 * FEWEST_PROBES:
            continue
        ends = radio_marks.batch_ends(arrived, first, last)
        marks = ends if len(ends) > 3 else np.arange(first, last + 1)
        start = min(int(np.searchsorted(marks, first + _START_UP * (last - first))), len(marks) - 3)
        if late := passage(arrived, marks[start:]):
            found.append(late)
    return found


def _line(settled: list[Passage], fastest: float) -> Line:
    """Through the trains that overload the radio, which a first line through the fastest tells."""
    spare = _TOP * fastest / _OVERLOADING
    for _ in range(3):
        fast = [each for each in settled if each.rate_in_bps >= min(_OVERLOADING * spare, _TOP * fastest)]
        line = fit_line(fast)
        spare = float(np.median(line.available_bps))
    normal = np.random.default_rng(0).standard_normal((2, len(line.available_bps)))
    low = _UNSETTLED * np.sqrt(_SETTLED_S / max(float(np.median([each.duration_s for each in fast])), _SETTLED_S))
    factor = 1 + _NOT_A_LINE * normal[0] + low * np.abs(normal[1])
    return Line(line.available_bps * factor, line.capacity_bps * factor)
