"""One path at one time, whether it comes from a trace, a saved result or a dataset."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from bwtrace.tables.answer import Answer
from bwtrace.verdict.alarms.readings import Readings


class Quantity(NamedTuple):
    """A value, and the limits between which it lies. Each is None where it is not known."""

    value: float | None = None
    low: float | None = None
    high: float | None = None

    @classmethod
    def exactly(cls, value: float | None) -> "Quantity":
        return cls(value, value, value)

    @property
    def least(self) -> float:
        return self.low or 0.0

    @property
    def most(self) -> float:
        return math.inf if self.high is None else self.high


@dataclass(frozen=True, eq=False)
class Measurement:
    readings: Readings  # with the names that a feed has, and `time_ns`
    rates: Mapping[str, Answer]  # the headlines

    def __getitem__(self, name: str) -> Any:
        return self.readings.get(name)

    def answer(self, metric: str) -> Answer:
        return self.rates.get(metric, Answer(kind="unknown"))

    def rate(self, metric: str) -> Quantity:
        answer = self.answer(metric)
        return Quantity(answer.value_bps, answer.low_bps, answer.high_bps)

    @property
    def is_main(self) -> bool:
        """A dataset of an earlier release does not say, so there the paths that tell most stand for the rest."""
        if self["main"] is None:
            return bool(self["path"] == 0 or self.answer("available").kind == "estimate")
        return bool(self["main"])


def main_ones(paths: list[Measurement]) -> list[Measurement]:
    """If none is a main path, the others are what was asked for."""
    return [path for path in paths if path.is_main] or paths
