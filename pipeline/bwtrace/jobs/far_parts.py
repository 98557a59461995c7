"""Warns of files that are joined as one trace, though they are rather separate measurements."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.read.formats import Trace
from bwtrace.tables.units import format_span

_LEAST_GAP_S = 10
_SILENCES = 3  # times the longest within a file; a shorter gap between two may be one more of those
_LONGEST_ROTATION_S, _EVEN = 3700, 1.1  # of files that each begin with the next round of probes


class _Part(NamedTuple):
    first_s: float
    last_s: float
    trace: Trace


def far_apart(traces: Sequence[Trace]) -> list[str]:
    """One warning, about the longest gap."""
    parts = sorted(filter(None, map(_part, traces)), key=lambda part: part[:2]) if len(traces) > 1 else []
    periods_s = np.diff([part.first_s for part in parts])
    if len(parts) < 2 or (len(parts) > 2 and max(periods_s) < min(_EVEN * min(periods_s), _LONGEST_ROTATION_S)):
        return []
    gap_s, ended, earlier, later = 0.0, parts[0], parts[0], parts[0]
    for one, following in pairwise(parts):
        ended = max(ended, one, key=lambda part: part.last_s)
        if following.first_s - ended.last_s > gap_s:
            gap_s, earlier, later = following.first_s - ended.last_s, ended, following
    if gap_s < _LEAST_GAP_S or gap_s < _SILENCES * max(_longest_silence_s(part.trace) for part in parts):
        return []
    return [
        f"{later.trace.name} begins {format_span(gap_s)} after {earlier.trace.name} ends, but they are analysed as one "
        "trace; `bwtrace diff` compares two, and `bwtrace batch` keeps many apart"
    ]


def _time(trace: Trace) -> pl.Expr:
    return pl.col("time_ns" if trace.holds == "packets" else "recv_ns")


def _part(trace: Trace) -> _Part | None:
    first_ns, last_ns = trace.table.min(_time(trace)), trace.table.max(_time(trace))
    return None if first_ns is None else _Part(first_ns / 1e9, last_ns / 1e9, trace)


def _longest_silence_s(trace: Trace) -> int:
    seconds = trace.table.map(lambda piece: piece.select(_time(trace).drop_nulls() // 10**9).to_series().unique())
    return int(np.diff(np.unique(np.concatenate([each.to_numpy() for each in seconds]))).max(initial=0))
