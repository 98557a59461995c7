"""The available bandwidth over time: by window, and whether it changed during a trace."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
import polars as pl

from bwtrace.estimators.own.chances import CHANCES
from bwtrace.estimators.own.curve_fit import CURVE_FIT, fit, usable_trends
from bwtrace.runtime.progress import counted
from bwtrace.stages.evidence import Evidence
from bwtrace.tables.answer import Answer, Metric, bounds, unknown
from bwtrace.tables.arrays import Floats
from bwtrace.tables.errors import UsageError
from bwtrace.tables.result import Window
from bwtrace.tables.spool.spool import Spool, stacked
from bwtrace.tables.units import format_time
from bwtrace.verdict.bottleneck import explanation
from bwtrace.verdict.headlines import verdict

MAX_WINDOWS = 2000

_FEWEST_TRAINS = 8  # overloading ones, on each side of a change
_SIGNIFICANT = 5.0  # standard errors; bursty traffic has long memory, so the usual 3 would cry wolf
_LARGE = 0.2  # of the available bandwidth
_KNOWN_CAPACITY = 0.1  # width of its interval


def series(evidence: Evidence, window_s: float, headlines: dict[Metric, Answer]) -> list[Window]:
    """Windows start at multiples of their length on the receiver's clock. Those with no probes are left out."""
    width_ns = round(window_s * 1e9)
    capacity = evidence.given_capacity_bps or _sure_value(headlines["tight_capacity"])
    parts = _by_window(evidence.whole.probes, width_ns)
    windows: list[Window] = []
    last = None
    for number, part in counted("answering for each window", parts.items(), len(parts)):
        answer = _available(evidence, part(), capacity)
        start_s, changed = number * width_ns / 1e9, last is not None and differ(last, answer)
        windows.append(
            Window(metric="available", start_s=start_s, end_s=start_s + window_s, changed=changed, **vars(answer))
        )
        last = answer if answer.kind != "unknown" else last
    return windows


def _by_window(probes: Spool, width_ns: int) -> dict[int, Callable[[], Spool]]:
    received = pl.col("recv_ns").forward_fill().backward_fill()
    # A short train goes whole into the window in which it began.
    brief = (received.max() - received.min()).over("train") < width_ns / 4
    time = pl.when(brief & pl.col("train").is_not_null()).then(received.min().over("train")).otherwise(received)
    windows = probes.transform(lambda piece: piece.select(window=time // width_ns))
    window, row = pl.col("window"), pl.col("row")

    def extents(piece: pl.DataFrame, start: int) -> pl.DataFrame:
        rows = piece.with_row_index("row", start).drop_nulls()
        return rows.group_by("window").agg(first=row.min(), last=row.max()).head(MAX_WINDOWS + 1)

    spans = stacked(windows.map_placed(extents)).group_by("window").agg(pl.min("first"), pl.max("last"))
    if spans.height > MAX_WINDOWS:
        raise UsageError(
            f"a window of {format_time(width_ns / 1e9)} makes more than {MAX_WINDOWS:,} windows; choose a longer one"
        )
    marked = probes.beside(windows)

    def part(number: int, first: int, last: int) -> Spool:
        return marked.part(first, last + 1).where(window == number).view(lambda piece: piece.drop("window"))

    return {span[0]: partial(part, *span) for span in spans.sort("window").rows()}


def differ(before: Answer, after: Answer) -> bool:
    return (before.low_bps or 0) > (after.high_bps or np.inf) or (after.low_bps or 0) > (before.high_bps or np.inf)


def _sure_value(answer: Answer) -> float | None:
    width = (answer.high_bps or 0) - (answer.low_bps or 0)
    return answer.value_bps if answer.value_bps and width < _KNOWN_CAPACITY * answer.value_bps else None


def _available(evidence: Evidence, probes: Spool, capacity_bps: float | None) -> Answer:
    return verdict(Evidence.of(probes, evidence.adaptive, capacity_bps))["available"]


def allowing_for_change(evidence: Evidence, headlines: dict[Metric, Answer]) -> dict[Metric, Answer]:
    """The headlines; but where the available bandwidth changed, its range instead of a blend."""
    plain = explanation(evidence).bottleneck.kind in ("fifo", "unknown") and not evidence.adaptive
    plain &= not CHANCES.applies(evidence)
    if headlines["available"].kind == "unknown" or not plain or not CURVE_FIT.applies(evidence):
        return headlines
    slopes, noise, _, curves = fit(evidence)
    available, gain = np.median(curves.bend_bps[:, 0]), np.median(curves.gain[:, 0])
    loaded = np.flatnonzero(slopes.rate_bps > available)
    spare = (curves.slopes(slopes.rate_bps, noise.width_bps) - slopes.slope)[loaded] / gain
    trains = usable_trends(evidence)["train"].gather(loaded[_changes(spare, _LARGE * available)])
    if trains.is_empty():
        return headlines
    probes, cut = evidence.whole.probes, evidence.whole.trains
    edges = [0, *cut.rows(trains.to_numpy().astype(np.int64))["first"], probes.height]
    parts = [_available(evidence, probes.part(a, b), evidence.given_capacity_bps) for a, b in pairwise(edges)]
    if not any(differ(one, other) for one in parts for other in parts):
        return headlines
    low, high = min(part.low_bps or 0 for part in parts), max(part.high_bps or np.inf for part in parts)
    reason = "it changed during the trace; --window shows how"
    changed = bounds("available", low, high, reason, estimator=CURVE_FIT.name).headline()
    tight = headlines["tight_capacity"]
    if tight.kind == "estimate" and not _sure_value(tight):
        tight = unknown("tight_capacity", "the load changed during the trace, which blurs the curve").headline()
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
