"""Gives each path of a result what its flows tell of it: its cause, its periods, its events and what to do."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from bwtrace.output.sentences import explained
from bwtrace.output.sentences.advice import steps
from bwtrace.tables.reason import Reason, because
from bwtrace.tables.result import PathResult
from bwtrace.verdict.causes.evidence import Row
from bwtrace.verdict.causes.of_paths import path_cause, path_periods, with_path_causes
from bwtrace.verdict.events.of_paths import path_events

_OF_HOSTS = ("receiver", "sender", "application")


def with_stories(
    paths: Sequence[PathResult], flows: pl.DataFrame, spells: pl.DataFrame, met: pl.DataFrame
) -> list[PathResult]:
    periods, events = path_periods(flows, spells), path_events(flows, spells, met)
    own = defaultdict[tuple[str, str], list[Row]](list)
    for flow in with_path_causes(flows).iter_rows(named=True):
        own[flow["src"], flow["dst"]].append(flow)

    def told(path: PathResult) -> PathResult:
        hosts = path.src, path.dst
        (cause, remedy), held_back = path_cause(own[hosts]), periods.get(hosts, [])
        if cause.kind == "rivals":
            held_back = [replace(each, cause="rivals") if each.cause == "link" else each for each in held_back]
        happened = sorted([*path.events, *events.get(hosts, [])], key=lambda event: event.start_s)
        by_hosts = all(flow["cause"] in _OF_HOSTS for flow in own[hosts] if flow["is_long"]) and bool(held_back)
        advice = [*filter(None, [remedy]), *_against_bufferbloat(path, {event.kind for event in happened})]
        advice += [] if cause.kind in _OF_HOSTS or by_hosts else path.advice_codes
        was_loaded = any(each.cause in ("link", "rivals") for each in held_back)
        return replace(
            path,
            cause=explained(cause),
            held_back=held_back,
            events=list(map(explained, happened)),
            observed=path.observed if was_loaded or not path.observed.rpm else replace(path.observed, rpm=None),
            advice=[steps(each).text() for each in advice],
            advice_codes=advice,
        )

    return list(map(told, paths))


def _against_bufferbloat(path: PathResult, events: set[str]) -> list[Reason]:
    rate = {"rate_bps": 0.9 * path.capacity.value_bps} if path.capacity.value_bps else {}
    return [because("manage_queue", **rate)] if "bufferbloat" in events else []
