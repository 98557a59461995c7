"""Wi-Fi and cellular links.

The gaps between probes show how fast one turn is sent, which is more than the link can keep up, so only long
runs count for its capacity. A radio is least efficient while its batches are small. So the start of each train is
left out, and trains that are over before their batches are full may still read low.
"""

import numpy as np

from bwtrace.estimators.draws import from_draws
from bwtrace.estimators.own.crossing import sustained_bps
from bwtrace.estimators.own.rate_line import Line, fit_line
from bwtrace.estimators.own.rate_out import RATE_OUT
from bwtrace.stages.backlogs import FEWEST_PROBES, Passage, passage
from bwtrace.stages.evidence import Evidence
from bwtrace.tables.answer import bounds
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.kinds import radio_marks
from bwtrace.verdict.kinds.bucket import spells
from bwtrace.verdict.kinds.fair import is_flat, spare_from_share
from bwtrace.verdict.kinds.interface import Explanation

_START_UP = 1 / 3  # of a train
_OVERLOADING = 1.1  # times the available bandwidth; nearer to it, batches take long to grow
_NOT_A_LINE = 0.02  # a radio's efficiency depends on how the stations' loads mix
_SETTLED_S = 0.02  # a train of this length may read low by all of _UNSETTLED, one four times as long by half
_UNSETTLED = 0.08


def radio(evidence: Evidence) -> Explanation | None:
    if slot_bps := radio_marks.slot_rate_bps(evidence):
        reason = "probes arrived in slots that were either full or another station's"
    elif radio_marks.batches_grow(evidence):
        reason = "probes arrived in batches that grew with the queue"
    elif radio_marks.backs_off(evidence):
        reason = "probes waited for Wi-Fi's random back-off"
    else:
        return None
    settled, least_bps = _settled(evidence), sustained_bps(evidence)
    capacity = bounds(
        "capacity",
        least_bps,
        slot_bps and 1.02 * slot_bps,
        "gaps do not show a radio's capacity",
        estimator=RATE_OUT.name,
    )
    available = bounds("available", None, None, "the radio's batches grew, but no train was long enough to settle")
    share_bps = None
    if settled:
        line = _line(settled)
        available = from_draws(
            "available", line.available_bps, "the rates out scatter too much", estimator=RATE_OUT.name
        )
        if slot_bps and is_flat(line):
            available, share_bps = spare_from_share(line, slot_bps), float(np.median(line.available_bps))
    return Explanation(
        Bottleneck("radio", share_bps=share_bps, reason=reason),
        available,
        capacity,
        capacity.but(metric="tight_capacity"),
    )


def _settled(evidence: Evidence) -> list[Passage]:
    """The later part of each spell, up to a full queue, and from the end of one batch to the end of another."""
    arrived, found = evidence.arrived, []
    for first, last, _ in spells(evidence):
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


def _line(settled: list[Passage]) -> Line:
    fastest = max(each.rate_in_bps for each in settled)
    spare = 0.75 * fastest / _OVERLOADING
    for _ in range(3):
        fast = [each for each in settled if each.rate_in_bps >= min(_OVERLOADING * spare, 0.9 * fastest)]
        line = fit_line(fast)
        spare = float(np.median(line.available_bps))
    normal = np.random.default_rng(0).standard_normal((2, len(line.available_bps)))
    low = _UNSETTLED * np.sqrt(_SETTLED_S / max(np.median([each.duration_s for each in fast]), _SETTLED_S))
    factor = 1 + _NOT_A_LINE * normal[0] + low * np.abs(normal[1])
    return Line(line.available_bps * factor, line.capacity_bps * factor)
