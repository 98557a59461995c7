"""An answer for each window of time."""

from collections.abc import Callable
from functools import partial

import polars as pl

from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.runtime.progress import counted
from bwtrace.tables.answer import Answer, Metric
from bwtrace.tables.errors import UsageError
from bwtrace.tables.frames import stacked
from bwtrace.tables.result import Window
from bwtrace.tables.spool.spool import Spool
from bwtrace.tables.units import format_time
from bwtrace.verdict.series.long_transfers import by_stretches
from bwtrace.verdict.series.parts import answers_in, differ, sure_value
from bwtrace.verdict.series.pooling import Pooled

MAX_WINDOWS = 2000


def series(evidence: PathEvidence, window_s: float, headlines: dict[Metric, Answer]) -> list[Window]:
    """Windows start at multiples of their length on the receiver's clock. Those with no probes are left out."""
    width_ns = round(window_s * 1e9)
    parts = _by_window(evidence.whole.probes, width_ns)
    capacity = evidence.given_capacity_bps or sure_value(headlines["tight_capacity"])
    pooled = Pooled.of(evidence, width_ns, capacity)
    capacity = pooled.capacity_bps if pooled else capacity
    windows: list[Window] = []
    steady: Answer | None = None  # the last answer that is not of a window with a change in it
    marked = False  # a change since then
    for number, part in counted("answering for each window", parts.items(), len(parts)):
        if not (found := pooled and pooled.window(number)):
            found = answers_in(by_stretches(evidence.part(part(), capacity))[0], evidence)["available"], False
        answer, mixed = found
        changed = steady is not None and not marked and differ(steady, answer)
        start_s = number * width_ns / 1e9
        windows.append(
            Window(metric="available", start_s=start_s, end_s=start_s + window_s, changed=changed, **vars(answer))
        )
        if mixed:
            marked |= changed
        elif answer.kind != "unknown":
            steady, marked = answer, False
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
