"""Measures a live path once or again and again, and analyses the probes as any other trace."""

import time
from collections.abc import Iterator
from typing import get_args

import numpy as np
import polars as pl

from bwtrace.jobs.analysis import result_of
from bwtrace.model.scenario import Pattern, Probes
from bwtrace.passes.paths import TimedPath
from bwtrace.probing.live.path import LivePath, StopProbingError
from bwtrace.probing.patterns import PATTERNS, Plan
from bwtrace.probing.searches import FOLLOWERS, SEARCHES, Round
from bwtrace.probing.searches.prober import Prober
from bwtrace.tables.errors import InputError, UsageError
from bwtrace.tables.result import Result
from bwtrace.tables.units import format_bytes, format_rate

# Pathneck's pattern needs the routers' ICMP replies, and the name `envelope` is the search's.
METHODS = (*SEARCHES, *(name for name in get_args(Pattern) if name not in ("pathneck", "envelope")))

_REFILLING_NS = 15_000_000  # shorter than the pause between trains, and longer than that between the parts of one
_LEAST_PAUSE_S = 0.006  # so that a sender's jitter does not blur where a train ends


def check_method(method: str) -> None:
    if method not in METHODS:
        raise UsageError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")


def _send_pattern(path: LivePath, pattern: Pattern, capacity_bps: float | None) -> None:
    capacity = capacity_bps or Prober(path).dispersion_rate(30, path.max_size)
    if not capacity:
        return
    # Rounds of a pattern are alike, so it can end with the budget; a sweep is shortened to fit at least two.
    affordable = path.limits.budget_bytes // path.max_size - 30
    length = {"sweep": int(np.clip(affordable // 40, 20, 200)), "stream": max(affordable // 8, 20)}.get(pattern)
    keys = Probes(pattern=pattern, size=path.max_size, length=length)
    for train in PATTERNS[pattern](Plan(keys, capacity, path.max_rate_bps, 0, np.random.default_rng())):
        if path.bytes_sent + train.size.sum() > path.limits.budget_bytes:
            return
        path.send(train.after(max(train.pause_s, _LEAST_PAUSE_S)))


def _rounds(path: LivePath, method: str, capacity_bps: float | None) -> Round:
    if method in FOLLOWERS:
        return FOLLOWERS[method](path, path.limits.budget_bytes)
    if method in SEARCHES:
        return lambda _: SEARCHES[method](path)
    return lambda _: _send_pattern(path, method, capacity_bps)  # type: ignore[arg-type]


def measurements(path: LivePath, method: str, capacity_bps: float | None, every_s: float | None) -> Iterator[Result]:
    """One result, or one each period. After Ctrl-C, a last one from what was measured until then."""
    run, last_bps = _rounds(path, method, capacity_bps), None
    while True:
        began, warnings, interrupted = time.monotonic(), [], False
        try:
            run(last_bps)
        except StopProbingError as stop:
            warnings.append(f"stopped early: {stop}")
        except KeyboardInterrupt:
            warnings, interrupted = ["interrupted; this is from the probes sent until then"], True
        result = _result(path, capacity_bps, warnings)
        if result.paths or (every_s and not interrupted):
            yield result
        elif not interrupted:
            raise InputError(path.name, "answered a greeting, but none of the probes")
        if interrupted or not every_s:
            return
        last_bps = result.paths[0].available.value_bps if result.paths else None
        path.start_over()
        try:
            time.sleep(max(began + every_s - time.monotonic(), 0.0))
        except KeyboardInterrupt:
            return


def _result(path: LivePath, capacity_bps: float | None, warnings: list[str]) -> Result:
    probes = path.probes()
    if probes is None:
        return result_of([], warnings or [f"{path.name} answered none of the probes"])
    result = result_of([TimedPath.sent(probes, path.src, path.dst)], warnings, capacity_bps=capacity_bps, live=True)
    fastest = result.tables["trends"]["rate_bps"].to_numpy().max(initial=0.0)
    if result.paths[0].available.kind == "bounds" and fastest and not result.paths[0].available.high_bps:
        capped = fastest > 0.8 * path.max_rate_bps
        limit = "the cap; --max-rate raises it" if capped else "the most that this host reached"
        result.warnings.append(f"the path carried trains of {format_rate(fastest)}, which is {limit}")
        result.warnings.append(
            f"no shaper or policer held back {format_bytes(_longest_burst_bytes(probes))} sent in one go, "
            "so any bucket is deeper than that; a larger --budget looks further"
        )
    return result


def _longest_burst_bytes(probes: pl.DataFrame) -> int:
    burst = (pl.col("send_ns").diff() > _REFILLING_NS).fill_null(False).cum_sum()
    return int(probes.group_by(burst).agg(pl.col("size").sum())["size"].to_numpy().max())
