"""A path's time as points: its rates, delays and losses stretch by stretch, its causes and its events."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from bwtrace.output.report.points import Points, points_of
from bwtrace.passes.staging.timeline import timeline
from bwtrace.tables.result import Event, PathResult, Period, Result, is_transfer
from bwtrace.tables.spool.long_tables import spooled

_RATE_PACKETS, _FEWEST_BURSTS = 10, 10
_FINER, _FINEST = 3000, 15_000  # stretches


def over_time(table: pl.DataFrame, path: PathResult, most_events: int) -> dict[str, Any]:
    """`table` is the path's timeline. Times are in seconds from its start."""
    if table.height < 2:
        return {}
    began_ns, round_trip = table.select("start_ns", "round_trip").row(0)
    began_s, events = began_ns / 1e9, path.events[:most_events]
    # An earlier release saved only `by`.
    causes = [each.cause if path.cause.reason else each.by for each in path.held_back]
    return {
        "began_s": began_s,
        "round_trip": round_trip,
        **_stretches(table, path, began_ns, by_rounds=True),
        "causes": _spans(path.held_back, causes, began_s),
        "events": _spans(events, [event.kind for event in events], began_s),
    }


def finer(result: Result, index: int, coarse: dict[str, Any]) -> list[dict[str, Any]]:
    """Shorter stretches, for a zoom. Only the first path has the shortest, in which a round's bursts show."""
    probes = spooled(result.tables, "probes")
    counts = probes.grouped(["path"], pl.len())
    own = probes.part(*(int(counts.filter(pl.col("path") < k)["len"].sum()) for k in (index, index + 1)))
    levels = [coarse]
    for most in (_FINER, _FINEST) if index == 0 else (_FINER,):
        table = timeline(own, most)
        if table["duration_s"][0] < levels[-1]["width_s"]:
            levels.append(_stretches(table, result.paths[index], round(coarse["began_s"] * 1e6) * 1000, most < _FINEST))
    return levels[1:]


def _stretches(table: pl.DataFrame, path: PathResult, began_ns: int, by_rounds: bool) -> dict[str, Any]:
    """Rates are over several packets and, `by_rounds`, over a round of TCP's, or they would show only bursts."""
    width_s = table["duration_s"][0]
    rows = table.with_columns(time=(pl.col("start_ns") - began_ns) / 1e9)
    paced_s = max(path.observed.rtt_s or 0, _burst_period_s(rows)) if by_rounds and is_transfer(path) else 0
    merged = min(math.ceil(max(_RATE_PACKETS * rows.height / path.packets, paced_s / width_s)), rows.height // 2)
    rates = rows.group_by(pl.int_range(pl.len()) // merged, maintain_order=True).agg(
        pl.first("time"), sent=pl.mean("sent_bps"), received=pl.mean("received_bps")
    )
    rates = rates.select("time", "sent", "received")
    middle = pl.col("time") + width_s / 2
    waits = rows.select(middle, **{name: pl.col(f"{name}_delay_s") * 1e3 for name in ("least", "median", "greatest")})
    waits = waits.drop_nulls().with_columns(pl.when(pl.col("greatest") > pl.col("least")).then("greatest"))
    counts = (pl.when(pl.col(name) > 0).then(name) for name in ("lost", "retransmitted"))
    return {
        "width_s": width_s,
        "rates": points_of(pl.concat([rates, rates[-1].with_columns(time=rows["time"][-1] + width_s)])),
        "waits": points_of(waits),
        "losses": points_of(rows.filter(pl.col("lost") + pl.col("retransmitted") > 0).select(middle, *counts)),
    }


def _burst_period_s(rows: pl.DataFrame) -> float:
    """Of a transfer that is mostly silent, as one that waits for its timer behind a policer; else 0."""
    busy = pl.coalesce("sent_bps", "received_bps") > 0
    starts = rows.filter(busy & ~busy.shift(fill_value=False))["time"].to_numpy()
    is_bursty = len(starts) >= _FEWEST_BURSTS and rows.select(busy.mean()).item() < 0.5
    return float(np.median(np.diff(starts))) if is_bursty else 0.0


def _spans(spans: Sequence[Period | Event], kinds: Sequence[str], began_s: float) -> Points:
    return {
        "time": [round(span.start_s - began_s, 3) for span in spans],
        "width": [round(span.end_s - span.start_s, 3) for span in spans],
        "kind": list(kinds),
    }
