"""Strings the measurements of one path together, whichever files they came from."""

from heapq import heappop, heappush
from itertools import takewhile
from operator import eq

import polars as pl

from bwtrace.output.answers import LABELS, OTHER_PATHS, TIME_NS, WHOLE_TRACE
from bwtrace.tables.result import ONE_TIME

PATH = ("label", "experiment", "link", "node", "src", "dst")
HISTORY = ("history", *PATH)
TAGS = (*LABELS, "src", "dst", "label")  # of a series in a feed, where `source` holds the history's name

_ASSUMED_S = 60.0  # how long a trace lasted, in datasets that do not say
_ONE_PAIR = 2  # paths, one each way between two hosts


class _Histories:
    """Those between two addresses, under one label. There is one, unless traces ran at once, as simulations all do."""

    def __init__(self, label: str | None) -> None:
        self._label = label
        self._of_source: dict[str, str] = {}
        self._busy: list[tuple[int, str, str]] = []  # a heap of the middle of a last trace, its source and its history
        self._free: dict[str, str] = {}  # the last source, by history
        self._ends_ns: dict[str, int] = {}

    def name_for(self, source: str, start_ns: int, end_ns: int) -> str:
        """Traces come in order of their start. One may follow another that is more than half over, and ends first."""
        while self._busy and self._busy[0][0] < start_ns:
            _, last, name = heappop(self._busy)
            self._free[name] = last
        new = self._label if self._label and not self._of_source else source
        earlier = (name for name in self._free if self._ends_ns[name] < end_ns)
        likest = max(earlier, key=lambda name: _likeness(self._free[name], source), default=new)
        name = self._of_source.setdefault(source, likest)
        self._free.pop(name, None)
        self._ends_ns[name] = end_ns
        heappush(self._busy, ((start_ns + end_ns) // 2, source, name))
        return name


def _likeness(one: str, other: str) -> int:
    """For how many characters two names agree."""
    return len(list(takewhile(bool, map(eq, one, other))))


def with_history(answers: pl.DataFrame) -> pl.DataFrame:
    """The headline answers with their `history`: a name that stays the same as traces are added.

    It is the label, or else the source of the first trace. An Emulab link, or a scenario's run, is one of its own.
    """
    rows, keys = answers.filter(headline=True), (*PATH, "source", "time_ns")
    end = pl.col("time_ns").fill_null(0)
    lasted_ns = (pl.col("duration_s").fill_null(_ASSUMED_S) * 1e9).cast(pl.Int64)
    traces = rows.unique(keys).select(*keys, start=end - lasted_ns, end=end).sort("start", "source")
    histories: dict[tuple[str, ...], _Histories] = {}
    names = []
    for trace in traces.iter_rows(named=True):
        known = histories.setdefault(tuple(trace[name] for name in PATH), _Histories(trace["label"]))
        is_apart = trace["experiment"] is not None
        names.append(trace["source"] if is_apart else known.name_for(trace["source"], trace["start"], trace["end"]))
    named = traces.select(*keys, history=pl.Series(names, dtype=pl.String))
    return rows.join(named, on=keys, nulls_equal=True, maintain_order="left")


def as_series(answers: pl.DataFrame, by_file: bool = False) -> pl.DataFrame:
    """What feeds give: headline answers in order of time, with `at_ns`, and with the trace's own name as `file`.

    `source` is the history's name, unless `by_file`. A busy capture's lesser paths are one more path, without rates.
    """
    unknown = {"headline": True, "metric": "available", "kind": "unknown"}
    rows = answers.with_columns(
        pl.when(OTHER_PATHS).then(pl.lit(value)).otherwise(name).alias(name) for name, value in unknown.items()
    )
    named = rows.filter(headline=True).with_columns(history="source") if by_file else with_history(rows)
    rows = named.with_columns(file="source", source="history", at_ns=TIME_NS, whole=WHOLE_TRACE)
    in_order = rows.sort("time_ns", "end_s", maintain_order=True)
    # A window that two files share is the later one's.
    return in_order.unique([*TAGS, "metric", "whole", "at_ns"], keep="last", maintain_order=True)


def current(series: pl.DataFrame) -> pl.DataFrame:
    """The newest answers of each path.

    A busy capture's clients come and go, so its paths count only until a later capture under its label has begun.
    Paths with probes stay, so that a prober that has stopped grows stale.
    """
    trace = "label", "file", "trace_end_ns"
    began = pl.col("time_ns") - (pl.col("duration_s").fill_null(0) * 1e9).cast(pl.Int64)
    rows = series.with_columns(paths=pl.struct("src", "dst").n_unique().over(trace), began=began.min().over(trace))
    is_busy = (pl.col("paths") > _ONE_PAIR) & pl.col("experiment").is_null()
    passes = pl.col("cause").is_not_null() | pl.col("timing").is_in(ONE_TIME) | pl.col("path").is_null()
    rows = rows.with_columns(is_gone=is_busy & passes & (pl.col("trace_end_ns") < pl.max("began").over("label")))
    newest = rows.unique([*TAGS, "metric"], keep="last", maintain_order=True)
    return newest.filter(~pl.col("is_gone").fill_null(False)).select(series.columns)


def finest(*trace: str) -> pl.Expr:
    """True of the windows of a trace that has some, and else of its whole answer."""
    return ~WHOLE_TRACE | WHOLE_TRACE.all().over(*trace, "time_ns", "metric")
