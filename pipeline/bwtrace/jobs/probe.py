"""Measures a live path once or again and again, and analyses the probes as any other trace."""

import time
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple, get_args

import numpy as np
import polars as pl

from bwtrace.estimators.interface import Method
from bwtrace.estimators.registry import Methods
from bwtrace.jobs.analysis import result_of
from bwtrace.model.scenario import Parameter, Pattern, Probes, in_its_unit
from bwtrace.output.sentences import worded
from bwtrace.passes.paths import TimedPath
from bwtrace.probing.live.path import LivePath
from bwtrace.probing.patterns import PATTERNS, Plan
from bwtrace.probing.registry import Searcher, known, named
from bwtrace.probing.rounds import Finished, as_methods
from bwtrace.probing.searches.prober import PoliteSender
from bwtrace.probing.train import Round, StopProbingError
from bwtrace.probing.users import Search
from bwtrace.tables.answer import OWN, Estimate
from bwtrace.tables.errors import InputError, UsageError
from bwtrace.tables.result import Result
from bwtrace.tables.units import format_bytes, format_rate

# Pathneck's pattern needs the routers' ICMP replies, and the name `envelope` is the search's.
_PATTERNS = [name for name in get_args(Pattern) if name not in ("pathneck", "envelope")]
_REFILLING_NS = 15_000_000  # shorter than the pause between trains, and longer than that between the parts of one
_LEAST_PAUSE_S = 0.006  # so that a sender's jitter does not blur where a train ends


class Probing(NamedTuple):
    """A pattern, or a search with its parameters."""

    name: str
    search: Searcher | None
    parameters: dict[str, Parameter]


def probing(method: str, parameters: Sequence[str] = (), own: tuple[Search, ...] = ()) -> Probing:
    """Each parameter is typed as NAME=VALUE."""
    if method in _PATTERNS:
        if parameters:
            raise UsageError(f"--parameter goes with a search, and {method} is a pattern")
        return Probing(method, None, {})
    try:
        search = named(method, own)
    except UsageError:
        names = ", ".join([*(each.name for each in known(own)), *_PATTERNS])
        raise UsageError(f"there is no method {method!r}; choose from {names}") from None
    return Probing(search.name, search, search.checked(dict(map(_parameter, parameters))))


def _parameter(typed: str) -> tuple[str, Parameter]:
    name, equals, value = (part.strip() for part in typed.partition("="))
    if not (name and equals):
        raise UsageError(f"a parameter is written as NAME=VALUE, such as length=80, not {typed!r}")
    with suppress(tomllib.TOMLDecodeError):
        value = tomllib.loads(f"value = {value}")["value"]
    return name, in_its_unit(name, value)


def _send_pattern(path: LivePath, pattern: Pattern, capacity_bps: float | None) -> list[Estimate]:
    """A pattern has no answer of its own."""
    capacity = capacity_bps or PoliteSender(path).dispersion_rate(30, path.max_size)
    if not capacity:
        return []
    # Rounds of a pattern are alike, so it can end with the budget; a sweep is shortened to fit at least two.
    affordable = path.limits.budget_bytes // path.max_size - 30
    length = {"sweep": int(np.clip(affordable // 40, 20, 200)), "stream": max(affordable // 8, 20)}.get(pattern)
    keys = Probes(pattern=pattern, size=path.max_size, length=length)
    for train in PATTERNS[pattern](Plan(keys, capacity, path.max_rate_bps, 0, np.random.default_rng())):
        if path.bytes_sent + train.size.sum() > path.limits.budget_bytes:
            break
        path.send(train.after(max(train.pause_s, _LEAST_PAUSE_S)))
    return []


def _rounds(path: LivePath, how: Probing, capacity_bps: float | None) -> Round:
    if how.search:
        budget = {"budget_bytes": path.limits.budget_bytes} if how.name == OWN else {}
        return how.search.rounds(path, budget | how.parameters)
    return lambda _: _send_pattern(path, how.name, capacity_bps)  # type: ignore[arg-type]


def measurements(path: LivePath, how: Probing, capacity_bps: float | None, every_s: float | None) -> Iterator[Result]:
    """One result, or one each period. After Ctrl-C, a last one from what was measured until then."""
    run, last_bps = _rounds(path, how, capacity_bps), None
    while True:
        began, warnings, interrupted, found = time.monotonic(), [], False, None
        try:
            found = run(last_bps)
        except StopProbingError as stop:
            warnings.append(f"stopped early: {stop}")
        except KeyboardInterrupt:
            warnings, interrupted = ["interrupted; this is from the probes sent until then"], True
        searched = [Finished(0, found)] if how.search and found is not None else []
        result = _result(path, as_methods(how.name, searched), capacity_bps, warnings)
        if result.paths or (every_s and not interrupted):
            yield result
        elif not (interrupted or path.bytes_sent) and found:
            raise UsageError(f"the search {how.name} sent no probe; it {worded(found[0]).reason or 'ended'}")
        elif not interrupted:
            raise InputError(path.name, "answered a greeting, but none of the probes")
        if interrupted or not every_s:
            return
        shown_bps = result.paths[0].available.value_bps if result.paths else None
        last_bps = searched[0].available_bps if searched and how.name != OWN else shown_bps
        path.start_over()
        try:
            time.sleep(max(began + every_s - time.monotonic(), 0.0))
        except KeyboardInterrupt:
            return


def _result(path: LivePath, searched: tuple[Method, ...], capacity_bps: float | None, warnings: list[str]) -> Result:
    probes = path.probes()
    if probes is None:
        return result_of([], warnings or [f"{path.name} answered none of the probes"])
    timed = [TimedPath.sent(probes, path.src, path.dst)]
    result = result_of(timed, warnings, methods=Methods(own=searched), capacity_bps=capacity_bps, live=True)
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
