"""Runs a user's method as one of bwtrace's own. Whatever it raises or returns, the analysis goes on."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import repeat
from typing import Any, get_args

import polars as pl

from bwtrace.estimators.interface import Method, always
from bwtrace.estimators.users.faults import FAULTS, as_text, failure
from bwtrace.estimators.users.public import Estimator, Evidence, Own, Tracker
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, Metric, estimate, unknown
from bwtrace.tables.reason import because

_TABLES = ("probes", "trains", "dispersions", "trends", "curves", "timeline")


def shown(evidence: PathEvidence) -> Evidence:
    """Copies, which share their memory: a method that changes one in place changes it for no other."""
    tables = {name: getattr(evidence, name).clone() for name in _TABLES}
    return Evidence(**tables, capacity_bps=evidence.given_capacity_bps)


def adapted(method: Own) -> Method:
    track = partial(_followed, method) if isinstance(method, Tracker) else partial(_each_alone, method)
    return Method(
        method.name, (method.metric,), method.needs, always, lambda evidence: next(track(iter([evidence]))), track=track
    )


def _each_alone(method: Estimator, windows: Iterator[PathEvidence]) -> Iterator[list[Estimate]]:
    for seen in map(shown, windows):
        try:
            yield answers_from(method.run(seen), method.metric, method.needs)
        except FAULTS as problem:
            yield [failure(method.metric, problem, method.run)]


def _followed(method: Tracker, windows: Iterator[PathEvidence]) -> Iterator[list[Estimate]]:
    """Once it has ended or failed, that is its answer for every later window."""
    try:
        if not isinstance(answers := method.run(map(shown, windows)), Iterable):
            raise TypeError(f"it returned {type(answers).__name__}, and must yield an answer for each window")
        for returned in answers:
            yield answers_from(returned, method.metric, method.needs)
    except FAULTS as problem:
        yield from repeat([failure(method.metric, problem, method.run)])
    yield from repeat(answers_from(None, method.metric, method.needs))


def answers_from(returned: Any, metric: Metric, needs: str) -> list[Estimate]:
    if hasattr(returned, "__float__") and not isinstance(returned, bool):
        return [estimate(metric, *[float(returned)] * 3)]
    listed = list(returned) if isinstance(returned, Iterable) else [] if returned is None else [returned]
    if strays := [answer for answer in listed if not isinstance(answer, Estimate)]:
        what = type(returned if isinstance(returned, str | Mapping | pl.DataFrame) else strays[0]).__name__
        raise TypeError(f"it returned {what}, not a number, an Estimate or None")
    return list(map(_checked, listed)) or [unknown(metric, because("needs", needs=needs))]


def _checked(answer: Estimate) -> Estimate:
    """As tables, feeds and JSON can hold it."""
    value, low, high = (None if x is None else float(x) for x in (answer.value_bps, answer.low_bps, answer.high_bps))
    if answer.kind == "estimate" and value:
        low, high = value if low is None else low, value if high is None else high
    rates = [rate for rate in (low, value, high) if rate is not None]
    fitting = {"estimate": bool(value), "bounds": value is None and any(rates), "unknown": not rates}
    if answer.metric not in get_args(Metric) or not fitting.get(answer.kind):
        raise ValueError(f"{answer.metric!r} and {answer.kind!r} are no metric and kind for the rates that it gave")
    if rates != sorted(rates) or not all(0 <= rate < math.inf for rate in rates):
        raise ValueError("its rates must be finite, with 0 <= low <= value <= high")
    if answer.hop is not None and answer.hop not in range(256):
        raise ValueError(f"there is no hop {answer.hop!r}")
    details = json.loads(json.dumps(dict(answer.details), default=_plain), parse_constant=lambda _: None)
    return Estimate(
        metric=answer.metric,
        kind=answer.kind,
        value_bps=value,
        low_bps=low,
        high_bps=high,
        reason=answer.reason and as_text(str(answer.reason)),
        hop=None if answer.hop is None else int(answer.hop),
        details=details,
    )


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
