"""`tickets.score FOLDER...`: the causes and events that bwtrace names for these tickets, beside their truth."""

import json
import sys
from collections import Counter
from math import inf
from pathlib import Path
from typing import Any, NamedTuple, get_args

import bwtrace
from benchmarks.report import on_all_cores, print_markdown
from bwtrace.tables.result import CauseKind, Event, PathResult

VIEWS = {"sender": ("sender", None), "receiver": ("receiver", None), "both": ("receiver", "sender")}

_LATE_S, _OFF = 0.5, 0.1  # by which an event's time and its rates may miss


class Outcome(NamedTuple):
    run: str
    true: str
    said: str
    is_wrong: bool
    events: int  # that there were
    missed: list[str]
    false: list[str]
    reason: str | None
    misses_capacity: bool
    misses_loss: bool
    has_capacity: bool


def analysed(folder: Path, view: str, **options: Any) -> tuple[PathResult, dict[str, Any]]:
    """With the ticket's truth."""
    truth, (trace, sent) = json.loads((folder / "truth.json").read_text()), VIEWS[view]
    result = bwtrace.analyze(folder / f"{trace}.pcap.zst", sent=sent and folder / f"{sent}.pcap.zst", **options)
    return next(path for path in result.paths if path.src == truth["src"]), truth


def _matches(event: Event, true: dict[str, Any]) -> bool:
    rates = [abs((getattr(event, key) or 0) / true[key] - 1) for key in ("before_bps", "after_bps") if key in true]
    in_time = abs(event.start_s - true.get("start_s", event.start_s)) <= _LATE_S
    return event.kind == true["kind"] and in_time and max(rates, default=0) <= _OFF


def outcome(run: tuple[Path, str]) -> Outcome:
    return judged(f"{run[0].name}:{run[1]}", *analysed(*run))


def judged(name: str, path: PathResult, truth: dict[str, Any]) -> Outcome:
    said, causes, events = path.cause.kind, truth["causes"], truth["events"]
    missed = [true["kind"] for true in events if not any(_matches(event, true) for event in path.events)]
    false = [str(event.kind) for event in path.events if event.kind not in [true["kind"] for true in events]]
    is_wrong = said not in ("unknown", *causes)
    true_bps, low, high = truth.get("capacity_bps"), path.capacity.low_bps or 0, path.capacity.high_bps or inf
    is_off = bool(true_bps and not low / (1 + _OFF) <= true_bps <= high * (1 + _OFF))
    miscounts = "lost" in truth and path.loss_known and abs(path.lost - truth["lost"]) > 2 + _OFF / 2 * truth["lost"]
    true = said if said in causes and "traffic" in truth else causes[0]
    rest = path.cause.reason, is_off, miscounts, path.capacity.value_bps is not None
    return Outcome(name, true, said, is_wrong, len(events), missed, false, *rest)


def main(*folders: str) -> None:
    tickets = [file.parent for folder in folders for file in sorted(Path(folder).rglob("truth.json"))]
    outcomes = on_all_cores(outcome, [(ticket, view) for ticket in tickets for view in VIEWS])
    for each in outcomes:
        faults = [f"missed {kind}" for kind in each.missed] + [f"FALSE {kind}" for kind in each.false]
        faults += [f"{'WRONG ' * each.is_wrong}{each.said}: {each.reason}"] * (each.said != each.true)
        faults += ["WRONG capacity"] * each.misses_capacity + ["WRONG loss"] * each.misses_loss
        if faults:
            print(each.run, *faults, sep="  ")
    counts, kinds = Counter((each.true, each.said) for each in outcomes), get_args(CauseKind)
    rows = [[f"`{true}`", *(counts[true, said] or "" for said in kinds)] for true in kinds]
    title = f"{len(outcomes)} runs on {len(tickets)} tickets; the truth by row"
    print_markdown(title, ["", *(f"`{kind}`" for kind in kinds)], [row for row in rows if any(row[1:])])
    events, missed = sum(each.events for each in outcomes), sum(len(each.missed) for each in outcomes)
    print(
        f"\nCauses: {sum(counts[kind, kind] for kind in kinds)} right, {sum(each.is_wrong for each in outcomes)} wrong."
    )
    print(f"Events: {events - missed} of {events} found, {sum(len(each.false) for each in outcomes)} false.")
    given, off = sum(each.has_capacity for each in outcomes), sum(each.misses_capacity for each in outcomes)
    print(f"Capacities: {given} estimates; {off} estimates or limits miss by over {_OFF:.0%}.")
    print(f"Counts of losses that miss: {sum(each.misses_loss for each in outcomes)}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
