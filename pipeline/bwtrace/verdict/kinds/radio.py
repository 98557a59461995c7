"""Wi-Fi and cellular links.

The gaps between probes show how fast one turn is sent, which is more than the link can keep up, so only long
runs count for its capacity. A radio is least efficient while its batches are small. So the start of each train is
left out, and trains that are over before their batches are full may still read low.
"""

import numpy as np

from bwtrace.estimators.draws import from_draws
from bwtrace.estimators.own.crossing import longest_runs_bps
from bwtrace.estimators.own.rate_line import Line, fit_line
from bwtrace.estimators.own.rate_out import RATE_OUT
from bwtrace.estimators.own.service import FLAT
from bwtrace.stages.backlogs import FEWEST_PROBES, Stretch, backlogs, stretch
from bwtrace.stages.passages import Passages
from bwtrace.tables.order import median
from bwtrace.tables.reason import because
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.claims import Claim, Explanation, one_link
from bwtrace.verdict.kinds import radio_marks
from bwtrace.verdict.kinds.fair import spare_from_share

_START_UP = 1 / 3  # of a train
_OVERLOADING = 1.1  # times the available bandwidth; nearer to it, batches take long to grow
_NOT_A_LINE = 0.02  # a radio's efficiency depends on how the stations' loads mix
_SETTLED_S = 0.02  # a train of this length may read low by all of _UNSETTLED, one four times as long by half
_UNSETTLED = 0.05
_TOP = 0.85  # of the fastest train's rate
_MAX_TRAINS = 300


def radio(seen: Passages) -> Explanation | None:
    if seen.precision.merged:
        return None
    slot_bps, batch_bps = radio_marks.slot_rate_bps(seen), radio_marks.batch_rate_bps(seen)
    if slot_bps:
        mark = because("slots")
    elif batch_bps:
        mark = because("batches_paused")
    elif radio_marks.batches_grow(seen):
        mark = because("batches_grew")
    elif radio_marks.backs_off(seen):
        mark = because("back_off")
    else:
        return None
    most_bps = (1 + _NOT_A_LINE) * (slot_bps or batch_bps or 0) or None
    capacity = Claim("capacity", longest_runs_bps(seen), most_bps, why=(because("radio_gaps"),), method=RATE_OUT.name)
    available, share_bps = _available(_settled(seen), slot_bps, most_bps)
    bottleneck, claims = Bottleneck("radio", share_bps=share_bps, why=[mark]), one_link(available, capacity)
    return Explanation(bottleneck, claims, frozenset(("queue_on_path", "steady_rate")), frozenset(["wired"]))


def _available(settled: list[Stretch], slot_bps: float | None, most_bps: float | None) -> tuple[Claim, float | None]:
    """With this flow's share, where the stations seem to get equal turns."""
    if not settled:
        return Claim("available", why=(because("radio_needs_trains"),)), None
    fastest = max(each.rate_in_bps for each in settled)
    top = [each for each in settled if each.rate_in_bps > _TOP * fastest]
    if sum(each.excess for each in top) < 2 * np.linalg.norm([each.error for each in top]) + _NOT_A_LINE * len(top):
        low, why = _TOP * min(each.rate_out_bps for each in top), because("radio_kept_up", fastest_bps=fastest)
        return Claim("available", low, why=(why,), method=RATE_OUT.name), None
    line = _line(settled, fastest)
    spare = from_draws("available", line.available_bps, because("rates_scatter"), estimator=RATE_OUT.name)
    if slot_bps and median(line.load) < FLAT:
        return spare_from_share(spare, slot_bps), float(median(line.available_bps))
    if most_bps and median(line.available_bps) < most_bps / 2:  # so the other stations use all of their turns
        return spare_from_share(spare, most_bps), None
    return Claim.of(spare), None


def _settled(seen: Passages) -> list[Stretch]:
    """The later part of each train, up to a full queue, and from the end of one batch to the end of another."""
    found = []
    for first, last in list(zip(*seen.trains, strict=True))[:_MAX_TRAINS]:
        stops = [
            each.free.last for each in backlogs(seen) if each.free and first <= each.free.last < each.whole.last <= last
        ]
        last = min([last, *stops])
        if last - first < 2 * FEWEST_PROBES:
            continue
        ends = radio_marks.batch_ends(seen, first, last)
        marks = ends if len(ends) > 3 else np.arange(first, last + 1)
        start = min(int(np.searchsorted(marks, first + _START_UP * (last - first))), len(marks) - 3)
        if late := stretch(seen, marks[start:]):
            found.append(late)
    return found


def _line(settled: list[Stretch], fastest: float) -> Line:
    """Through the trains that overload the radio, which a first line through the fastest tells."""
    spare = _TOP * fastest / _OVERLOADING
    for _ in range(3):
        fast = [each for each in settled if each.rate_in_bps >= min(_OVERLOADING * spare, _TOP * fastest)]
        line = fit_line(fast)
        spare = float(median(line.available_bps))
    normal = np.random.default_rng(0).standard_normal((2, len(line.available_bps)))
    low = _UNSETTLED * np.sqrt(_SETTLED_S / max(float(median([each.duration_s for each in fast])), _SETTLED_S))
    factor = 1 + _NOT_A_LINE * normal[0] + low * np.abs(normal[1])
    return Line(line.available_bps * factor, line.capacity_bps * factor)
