"""An answer for each window of time."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from math import inf

import polars as pl

from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.runtime.progress import counted
from bwtrace.tables.answer import Answer, Metric, bounds
from bwtrace.tables.errors import UsageError
from bwtrace.tables.frames import stacked
from bwtrace.tables.reason import because
from bwtrace.tables.result import Window
from bwtrace.tables.spool.spool import Spool
from bwtrace.tables.units import format_time
from bwtrace.verdict.events.steps import LinkLevel
from bwtrace.verdict.series.long_transfers import by_stretches
from bwtrace.verdict.series.parts import answers_in, differ, sure_value
from bwtrace.verdict.series.pooling import Pooled

MAX_WINDOWS = 2000


def series(
    evidence: PathEvidence, window_s: float, headlines: dict[Metric, Answer], levels: Sequence[LinkLevel] = ()
) -> list[Window]:
    """Windows start at multiples of their length on the receiver's clock. `levels` are those of the link's rate."""
    width_ns = round(window_s * 1e9)
    parts = by_window(evidence.whole.probes, width_ns)
    capacity = evidence.given_capacity_bps or sure_value(headlines["tight_capacity"])
    pooled = Pooled.of(evidence, width_ns, capacity)
    capacity = pooled.capacity_bps if pooled else capacity
    steps = [int(level.step.start_s * 1e9 // width_ns) for level in levels if level.step]
    windows: list[Window] = []
    steady: Answer | None = None  # the last answer that is not of a window with a change in it
    marked = False  # a change since then
    for number, part in counted("answering for each window", parts.items(), len(parts)):
        if not (found := pooled and pooled.window(number)):
            around = levels[bisect_left(steps, number) : bisect_right(steps, number) + 1]
            found = _alone(part(), evidence, capacity, around), number in steps
        answer, mixed = found
        changed = number in steps or (steady is not None and not marked and differ(steady, answer))
        windows.append(window_of(answer, number, number + 1, width_ns, changed))
        if mixed:
            marked |= changed
        elif answer.value_bps or (answer.kind == "bounds" and (changed or not (steady and steady.value_bps))):
            steady, marked = answer, False  # limits that the last estimate lies within tell nothing new
    return sorted([*windows, *_empty(list(parts), width_ns)], key=lambda window: window.start_s)


def _alone(probes: Spool, whole: PathEvidence, capacity_bps: float | None, around: Sequence[LinkLevel]) -> Answer:
    """From its own packets, on the link as it then was. One in which the link's rate stepped spans both levels."""
    if len(around) > 1:
        answers = [level.verdict.answers["available"] for level in around]
        low, high = min(each.low_bps or 0 for each in answers), max(each.high_bps or inf for each in answers)
        return bounds("available", low, high, because("link_changed"), estimator=answers[-1].estimator).headline()
    if around:
        whole, capacity_bps = around[0].evidence, sure_value(around[0].verdict.answers["tight_capacity"])
    return answers_in(by_stretches(whole.part(probes, capacity_bps))[0], whole)["available"]


def _empty(numbers: list[int], width_ns: int) -> list[Window]:
    """Those between the windows that have packets. If they are very many, each run of them is one."""
    runs = [(before + 1, after) for before, after in pairwise(numbers) if after > before + 1]
    if runs and numbers[-1] - numbers[0] < MAX_WINDOWS:
        runs = [(number, number + 1) for run in runs for number in range(*run)]
    nothing = Answer(kind="unknown", why=[because("nothing_arrived")])
    return [window_of(nothing, first, end, width_ns) for first, end in runs]


def window_of(
    answer: Answer, first: int, end: int, width_ns: int, changed: bool = False, metric: Metric = "available"
) -> Window:
    start_s = first * width_ns / 1e9
    end_s = start_s + (end - first) * width_ns / 1e9
    return Window(metric=metric, start_s=start_s, end_s=end_s, changed=bool(changed), **vars(answer.headline()))


def by_window(probes: Spool, width_ns: int) -> dict[int, Callable[[], Spool]]:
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
