"""An experiment's events, traced through groups and timelines to the objects that they reach."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from bwtrace.batch.emulab.ns.calls import Call, NotUnderstoodError

_TIME = re.compile(r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)|(?:(\d+)h)?(?:(\d+)m)?(?:(\d+)s)?")
_MOST_EVENTS = 200_000  # with those of groups counted for each member; Emulab takes 14,000
_DEEPEST = 20  # timelines that start timelines


class _Event(NamedTuple):
    after_s: float | None  # None in a sequence, where each step waits for the one before
    target: str
    words: list[str]


class Events:
    def __init__(self, object_named: Callable[[str], str]) -> None:
        self._object = object_named
        self._members: dict[str, list[str]] = {}  # of each group
        self._lists: dict[str, list[_Event]] = {}  # of each timeline and sequence
        self._main: list[_Event] = []
        self._started: set[str] = set()
        self._room = _MOST_EVENTS

    def take(self, call: Call) -> None:
        match call.words:
            case ("new", "EventGroup", *_):
                self._members[call.result] = []
            case (_, "event-group", *members):
                self._members[call.result] = [self._object(name) for name in " ".join(members).split()]
            case (group, "add", *members) if self._object(group) in self._members:
                self._members[self._object(group)] += map(self._object, " ".join(members).split())
            case (_, "event-timeline", *_):
                self._lists[call.result] = []
            case (_, "event-sequence", *steps):
                self._lists[call.result] = self._events(None, "\n".join(steps))
            case (sequence, "append", step) if self._object(sequence) in self._lists:
                self._lists[self._object(sequence)] += self._events(None, step)
            case (owner, "at", time, text) if time != "swapout":
                self._lists.get(self._object(owner), self._main).extend(self._events(_seconds(time), text))

    def _events(self, after_s: float | None, text: str) -> list[_Event]:
        steps = (step.split() for step in re.split(r"[;\n]", text))
        return [_Event(after_s, self._object(words[0].lstrip("$")), words[1:]) for words in steps if len(words) > 1]

    def by_target(self) -> dict[str, list[tuple[float | None, list[str]]]]:
        """Each object's events with their times, in order. A timeline that the file never starts has no times."""
        reached = list(self._run(self._main, 0.0))
        for name, events in self._lists.items():
            if name not in self._started:
                reached += self._run(events, None)
        found = defaultdict(list)
        for time_s, target, words in sorted(reached, key=lambda event: (event.after_s is None, event.after_s or 0)):
            found[target].append((time_s, words))
        return found

    def _run(self, events: list[_Event], began_s: float | None, depth: int = 0) -> Iterator[_Event]:
        for after_s, named, words in events:
            time_s = None if began_s is None or after_s is None else began_s + after_s
            targets = self._members.get(named, [named])
            self._room -= len(targets) + 1
            if self._room < 0 or depth > _DEEPEST:
                raise NotUnderstoodError("has too many events")
            for target in targets:
                if target in self._lists and words[0] in ("start", "run"):
                    self._started.add(target)
                    yield from self._run(self._lists[target], time_s, depth + 1)
                else:
                    yield _Event(time_s, target, words)


def _seconds(time: str) -> float | None:
    """From `90.5` or `1m30s`."""
    if not (found := _TIME.fullmatch(time)):
        return None
    seconds = sum(float(part or 0) * unit for part, unit in zip(found.groups(), (1, 3600, 60, 1), strict=True))
    return seconds if seconds < 1e9 else None
