"""Holds paths to limits. A limit is kept or broken only if the whole interval lies on one side of it."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from bwtrace.tables.answer import HEADLINES
from bwtrace.tables.units import DATES_FROM_S
from bwtrace.verdict.alarms.measurement import Measurement, Quantity
from bwtrace.verdict.alarms.readings import OTHER
from bwtrace.verdict.alarms.spread import counted_share

_CLOCKS_DIFFER_S = 300  # a measurement that lies further in the future has a wrong date
_FLOORS = ("available", "capacity", "throughput_bps")  # of the other figures, more is worse


class State(IntEnum):
    """A plug-in's exit status."""

    OK = 0
    WARNING = 1
    CRITICAL = 2
    UNKNOWN = 3

    @property
    def gravity(self) -> int:
        """What is known to be wrong goes before what may be."""
        return (State.OK, State.UNKNOWN, State.WARNING, State.CRITICAL).index(self)


class Threshold(NamedTuple):
    figure: str  # a headline's metric, a reading, or `age_s`
    warning: float | None
    critical: float

    @property
    def is_floor(self) -> bool:
        return self.figure in _FLOORS

    @property
    def strictest(self) -> float:
        return self.critical if self.warning is None else self.warning

    def badness(self, value: float) -> float:
        return -value if self.is_floor else value

    def ends(self, found: Quantity) -> list[float]:
        """The badness at best, and at worst."""
        return sorted(map(self.badness, (found.least, found.most)))

    def state(self, found: Quantity) -> State:
        at_best, at_worst = self.ends(found)
        if at_best > self.badness(self.critical):
            return State.CRITICAL
        if at_best > self.badness(self.strictest):
            return State.WARNING
        return State.OK if at_worst <= self.badness(self.strictest) else State.UNKNOWN


class Finding(NamedTuple):
    """How one limit fares on the path where it fares worst."""

    threshold: Threshold
    state: State
    path: Measurement
    found: Quantity
    alike: int  # paths in this state


def findings(paths: Sequence[Measurement], thresholds: Sequence[Threshold], now_ns: int) -> list[Finding]:
    """The gravest first."""
    return sorted((_worst(paths, each, now_ns) for each in thresholds), key=lambda found: -found.state.gravity)


def _worst(paths: Sequence[Measurement], threshold: Threshold, now_ns: int) -> Finding:
    quantities = [_quantity(path, threshold.figure, now_ns) for path in paths]
    states = [threshold.state(each) for each in quantities]
    worst = max(range(len(paths)), key=lambda k: (states[k].gravity, threshold.ends(quantities[k])))
    return Finding(threshold, states[worst], paths[worst], quantities[worst], states.count(states[worst]))


def _quantity(path: Measurement, figure: str, now_ns: int) -> Quantity:
    """Delays, throughput and events are what happened in the trace. Few packets cannot rule out a small loss."""
    if figure in HEADLINES:
        return path.rate(figure)
    if figure == "age_s":
        age_s = (now_ns - (path["time_ns"] or 0)) / 1e9
        is_dated = (path["time_ns"] or 0) > DATES_FROM_S * 10**9 and age_s > -_CLOCKS_DIFFER_S
        return Quantity.exactly(max(age_s, 0.0) if is_dated else None)
    if figure == "loss" and (loss := path["loss"]) is not None:
        return Quantity(loss, *counted_share(loss, path["packets"])) if path["packets"] else Quantity(loss)
    if path["src"] == OTHER and (count := path[figure]):  # these events may all be one path's, or each another's
        return Quantity(count, 1, count)
    return Quantity.exactly(path[figure])
