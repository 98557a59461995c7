"""What every method implements."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

from bwtrace.stages.evidence import Evidence
from bwtrace.tables.answer import Estimate, Metric

_T = TypeVar("_T")


@dataclass(frozen=True)
class Vote:
    """How a method's answers count toward the headlines."""

    rank: int  # the estimate of the lowest is taken, as it assumes least
    also_reads: tuple[str, ...] = ()  # timings that are too sparse or coarse for most methods
    open_below: bool = False  # its interval reaches down to whatever the other methods leave possible
    speaks_for_trace: bool = True  # where no method answers, its reason is the headline's


@dataclass(frozen=True)
class Estimator:
    name: str
    metrics: tuple[Metric, ...]  # what it measures
    needs: str  # the probing pattern, as it reads after "needs"
    applies: Callable[[Evidence], bool]
    run: Callable[[Evidence], list[Estimate]]
    misleads: str = ""  # the usual cause when it disagrees with the headline
    needs_exact_gaps: bool = False  # so interrupt coalescence breaks it
    vote: Vote | None = None

    def estimates(self, evidence: Evidence) -> list[Estimate]:
        known = _per_method(evidence)
        if self.name not in known:
            known[self.name] = [answer.but(estimator=self.name) for answer in self.run(evidence)]
        return known[self.name]


def once(function: Callable[[Evidence], _T]) -> Callable[[Evidence], _T]:
    """For work that several methods share: do it once per path."""
    known: WeakKeyDictionary[Evidence, _T] = WeakKeyDictionary()

    @wraps(function)
    def remembered(evidence: Evidence) -> _T:
        if evidence not in known:
            known[evidence] = function(evidence)
        return known[evidence]

    return remembered


@once
def _per_method(_: Evidence) -> dict[str, list[Estimate]]:
    return {}
