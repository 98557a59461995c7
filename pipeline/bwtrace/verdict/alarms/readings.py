"""What was observed of each path, as flat figures. One that the trace could not have shown is None, and never zero."""

from collections.abc import Mapping, Sequence
from typing import Any, get_args

import polars as pl

from bwtrace.tables.result import LEAVING, ONE_TIME, CauseKind, PathResult, is_transfer
from bwtrace.verdict.alarms import spread

Readings = Mapping[str, Any]  # by the names of a dataset's columns

HELD = {cause: f"held_{cause}_s" for cause in get_args(CauseKind)}
EVENT_COUNTS = {"outage": "outages", "rate_change": "rate_changes", "bufferbloat": "bufferbloats"}
EVENT_TIMES = {"outage": "outage_s", "bufferbloat": "bufferbloat_s"}
OTHER = "other"  # both hosts of the one row for a busy capture's lesser paths

_SLIGHT = 0.01  # of the packets with data on the trace's busiest path
_REQUESTS = 0.1  # of those on the way back


def of_paths(paths: Sequence[PathResult], timeline: pl.DataFrame) -> list[Readings]:
    data = {(path.src, path.dst): sum(flow.packets for flow in path.flows) for path in paths}
    slight = _SLIGHT * max(data.values(), default=0)
    found: list[Readings] = []
    for rank, path in enumerate(paths):
        carries = data[path.src, path.dst] > max(slight, _REQUESTS * data.get((path.dst, path.src), 0))
        is_probed = not is_transfer(path) and path.timing not in ONE_TIME
        own = {"path": rank, "main": not rank or carries or is_probed or bool(path.events)} | _observed(path)
        found.append(own | _story(path) | (_spreads(own, timeline.filter(path=rank)) if path.in_full else {}))
    return found


def together(paths: Sequence[Readings]) -> Readings:
    """What adds up over paths. A zero stands only if every main path would have shown more."""

    def total(name: str) -> float | None:
        is_blind = any(path["main"] and path.get(name) is None for path in paths)
        known = [path[name] for path in paths if path.get(name) is not None]
        return sum(known) if any(known) or (known and not is_blind) else None

    sums = {name: total(name) for name in ("packets", *HELD.values(), *EVENT_COUNTS.values(), *EVENT_TIMES.values())}
    return {"src": OTHER, "dst": OTHER, "main": any(path["main"] for path in paths), **sums}


def _observed(path: PathResult) -> dict[str, Any]:
    seen = ("duration_s", "throughput_bps", "rtt_s", "p95_rtt_s", "queue_s", "median_queue_s")
    # An earlier release did not say whether a loss would have shown.
    shows_loss = path.loss_known if path.cause.reason else path.lost or path.timing not in ONE_TIME
    return {
        **{name: getattr(path, name) for name in ("src", "dst", "timing", "packets")},
        **{name: getattr(path.observed, name) for name in seen},
        "bottleneck": path.bottleneck.kind,
        "loss": path.lost / path.packets if path.packets and shows_loss else None,
    }


def _story(path: PathResult) -> dict[str, Any]:
    if not path.cause.reason:  # an earlier release saved it, and sought neither causes nor events
        return {}
    has_delays = path.timing not in ONE_TIME and path.observed.queue_s is not None
    would_show = {
        "outage": has_delays or (path.loss_known and path.timing != LEAVING),
        "rate_change": has_delays and path.in_full and is_transfer(path) and path.capacity.kind == "estimate",
        "bufferbloat": has_delays,
    }
    found: dict[str, Any] = {"cause": path.cause.kind if is_transfer(path) else None}
    for kind, name in EVENT_COUNTS.items():
        lengths_s = [event.end_s - event.start_s for event in path.events if event.kind == kind]
        if lengths_s or would_show[kind]:
            found[name] = len(lengths_s)
            found |= {EVENT_TIMES[kind]: sum(lengths_s, 0.0)} if kind in EVENT_TIMES else {}
    for cause, name in HELD.items() if path.held_back else ():
        found[name] = sum((each.end_s - each.start_s for each in path.held_back if each.cause == cause), 0.0)
    return found


def _spreads(own: Readings, timeline: pl.DataFrame) -> dict[str, float | None]:
    rate_bps, queue_s = own["throughput_bps"], own["queue_s"]
    ends = {
        "throughput_{}_bps": None if rate_bps is None else spread.of_throughput(rate_bps, timeline),
        "queue_{}_s": None if queue_s is None else spread.of_queue(queue_s, timeline),
    }
    found = {
        name.format(side): both[k] for name, both in ends.items() if both for k, side in enumerate(("low", "high"))
    }
    return {**found, "loss_clump": None if own["loss"] is None else spread.loss_clump(timeline)}
