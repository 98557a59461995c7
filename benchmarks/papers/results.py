"""What a paper's table or figure is to the benchmark: a claim, and a run that bears it out or does not."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple, TypeVar

import altair as alt

_T = TypeVar("_T")


@dataclass(frozen=True)
class Effort:
    """The quick form takes every step of the full one on a few short runs, so its figures mean little."""

    first_seed: int = 0
    quick: bool = False

    def either(self, full: _T, quick: _T) -> _T:
        return quick if self.quick else full

    def seeds(self, count: int) -> range:
        return range(self.first_seed, self.first_seed + self.either(count, 1))


class Table(NamedTuple):
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


class Measured(NamedTuple):
    shows: Sequence[Table | alt.TopLevelMixin]
    agrees: bool  # with the result's claim


@dataclass(frozen=True)
class Result:
    """Text in backticks is set as code."""

    label: str  # as the paper numbers it
    claim: str  # what the paper found, with its figures, put so that a run can agree or not
    measure: Callable[[Effort], Measured] | None = None
    _: KW_ONLY
    differs: str = ""  # how and why, if the full run does not agree
    lacks: str = ""  # the hardware or paths, if there is no run

    def __post_init__(self) -> None:
        if (self.measure is None) != bool(self.lacks):
            raise ValueError(f"{self.label} needs either a run or what it lacks")

    @property
    def standing(self) -> str:
        if self.lacks:
            return f"Needs {self.lacks}"
        return f"Differs. {self.differs}" if self.differs else "Reproduced."


class Paper(NamedTuple):
    name: str
    citation: str
    setup: str  # how its experiments are rebuilt, and what had to be chosen; a blank line parts paragraphs
    results: Sequence[Result]
