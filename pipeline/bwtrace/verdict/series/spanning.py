"""The headline for a trace during which the available bandwidth changed."""

import numpy as np

from bwtrace.estimators.own.chances import CHANCES
from bwtrace.estimators.own.curve_fit import CURVE_FIT, fit, usable_trends
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import Answer, Metric, bounds, unknown
from bwtrace.tables.arrays import Floats
from bwtrace.verdict.headlines import verdict
from bwtrace.verdict.series.parts import cut_at, differ, is_plain, sure_value

_FEWEST_TRAINS = 8  # overloading ones, on each side of a change
_SIGNIFICANT = 5.0  # standard errors; bursty traffic has long memory, so the usual 3 would cry wolf
_LARGE = 0.2  # of the available bandwidth


def allowing_for_change(evidence: PathEvidence, headlines: dict[Metric, Answer]) -> dict[Metric, Answer]:
    """The headlines; but where the available bandwidth changed, its range instead of a blend."""
    plain = is_plain(evidence) and not evidence.adaptive and not CHANCES.applies(evidence)
    if headlines["available"].kind == "unknown" or not plain or not CURVE_FIT.applies(evidence):
        return headlines
    slopes, noise, _, curves = fit(evidence)
    available, gain = np.median(curves.bend_bps[:, 0]), np.median(curves.gain[:, 0])
    loaded = np.flatnonzero(slopes.rate_bps > available)
    spare = (curves.slopes(slopes.rate_bps, noise.width_bps) - slopes.slope)[loaded] / gain
    trains = usable_trends(evidence)["train"].gather(loaded[_changes(spare, _LARGE * available)])
    if trains.is_empty():
        return headlines
    starts = evidence.whole.trains.rows(trains.to_numpy().astype(np.int64))["first"]
    parts = [verdict(part)["available"] for part in cut_at(evidence, [0, *starts])]
    if not any(differ(one, other) for one in parts for other in parts):
        return headlines
    low, high = min(part.low_bps or 0 for part in parts), max(part.high_bps or np.inf for part in parts)
    reason = "it changed during the trace; --window shows how"
    changed = bounds("available", low, high, reason, estimator=CURVE_FIT.name).headline()
    tight = headlines["tight_capacity"]
    if tight.kind == "estimate" and not sure_value(tight):
        tight = unknown("tight_capacity", "the load changed during the trace, which hides the capacity").headline()
    return headlines | {"available": changed, "tight_capacity": tight}


def _changes(values: Floats, least_step: float) -> list[int]:
    """Where the mean steps, by splitting at the strongest step again and again."""
    count = len(values)
    if count < 2 * _FEWEST_TRAINS:
        return []
    noise = np.sqrt(np.mean(np.diff(values) ** 2) / 2)
    sums, before = np.cumsum(values - values.mean()), np.arange(1, count)
    steps = np.abs(sums[:-1]) * count / (before * (count - before))
    scores = steps * np.sqrt(before * (count - before) / count)
    at = int(scores[_FEWEST_TRAINS - 1 : count - _FEWEST_TRAINS].argmax()) + _FEWEST_TRAINS
    if scores[at - 1] < _SIGNIFICANT * noise or steps[at - 1] < least_step:
        return []
    return [*_changes(values[:at], least_step), at, *(at + k for k in _changes(values[at:], least_step))]
