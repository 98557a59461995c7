"""Gives each path of a result what its flows tell of it: its cause, its periods, its events and what to do."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from bwtrace.output.sentences import explained
from bwtrace.output.sentences.advice import steps
from bwtrace.passes.flows.store import FlowStore
from bwtrace.tables.result import ONE_TIME, PathResult, Period
from bwtrace.verdict.causes.evidence import Row
from bwtrace.verdict.causes.of_paths import path_cause, path_periods, with_path_causes
from bwtrace.verdict.causes.remedies import against_bufferbloat
from bwtrace.verdict.events.of_paths import path_events

_OF_HOSTS = ("receiver", "sender", "application")


def with_stories(
    paths: Sequence[PathResult], flows: pl.DataFrame, spells: pl.DataFrame, met: pl.DataFrame, store: FlowStore
) -> list[PathResult]:
    periods, events = path_periods(flows, spells), path_events(flows, met, store)
    own = defaultdict[tuple[str, str], list[Row]](list)
    for flow in with_path_causes(flows).iter_rows(named=True):
        own[flow["src"], flow["dst"]].append(flow)

    def told(path: PathResult) -> PathResult:
        hosts = path.src, path.dst
        (cause, advice), held_back = path_cause(own[hosts]), periods.get(hosts, [])
        if cause.kind == "rivals":
            held_back = [replace(each, cause="rivals") if each.cause == "link" else each for each in held_back]
        happened = sorted([*path.events, *events.get(hosts, [])], key=lambda event: event.start_s)
        by_hosts = all(flow["cause"] in _OF_HOSTS for flow in own[hosts] if flow["is_long"]) and bool(held_back)
        if any(event.kind == "bufferbloat" for event in happened):
            advice.append(against_bufferbloat(path.capacity.value_bps))
        advice += [] if cause.kind in _OF_HOSTS or by_hosts else path.advice_codes
        return replace(
            path,
            cause=explained(cause),
            held_back=held_back,
            loss_known=_shows_loss(path, own[hosts]),
            events=list(map(explained, happened)),
            observed=path.observed
            if not path.observed.rpm or _was_loaded(held_back)
            else replace(path.observed, rpm=None),
            advice=[steps(each).text() for each in advice],
            advice_codes=advice,
        )

    return list(map(told, paths))


def _shows_loss(path: PathResult, flows: Sequence[Row]) -> bool:
    if path.lost or path.timing not in ONE_TIME or not flows:
        return bool(path.lost) or path.timing not in ONE_TIME
    return bool(max(flows, key=lambda flow: flow["bytes"])["loss_known"])


def _was_loaded(periods: Sequence[Period]) -> bool:
    """For most of the time in which it had something to send."""
    sides = {"link": 1, "rivals": 1, "application": 0}
    return sum((each.end_s - each.start_s) * sides.get(each.cause, -1) for each in periods) > 0
