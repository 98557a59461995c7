"""The errors of the published methods and of the headline on the same packets, and their means over seeds."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, TypeVar

import numpy as np
import polars as pl

from benchmarks.report import on_all_cores
from bwtrace.estimators.registry import PUBLISHED, Methods
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.probing.searches import prober
from bwtrace.tables.answer import OWN, Estimate
from bwtrace.verdict.comparison import side_by_side
from bwtrace.verdict.judge import judge

METRICS = {"available": "Available", "tight_capacity": "Tight capacity"}
COLUMNS = ["Paper", "Its method here", "Best published here", "Headline"]

Values = dict[tuple[str, str], float]  # by method and metric

_Case = TypeVar("_Case")
_Out = TypeVar("_Out")


@dataclass(frozen=True)
class Run:
    probes: pl.DataFrame  # as a channel returns them
    truth: Mapping[str, Any]
    found: Sequence[Estimate] = field(default_factory=list)  # by the search that sent them
    given_capacity_bps: float | None = None

    def evidence(self) -> PathEvidence:
        return prober.evidence([self.probes], self.given_capacity_bps)

    def values(self) -> Values:
        """Each method's first value for the whole path. A search's own answer stands for its method."""
        evidence = self.evidence()
        headlines = judge(evidence).answers
        answers = [*self.found, *side_by_side(evidence, Methods(PUBLISHED))]
        values = {
            (str(a.estimator), str(a.metric)): a.value_bps for a in reversed(answers) if a.hop is None and a.value_bps
        }
        return values | {(OWN, metric): a.value_bps for metric, a in headlines.items() if a.value_bps}

    def errors(self) -> Values:
        return {
            (method, metric): value / self.truth[f"{metric}_bps"] - 1
            for (method, metric), value in self.values().items()
            if metric in METRICS
        }


def by_case(run: Callable[[tuple[_Case, int]], _Out], cases: Iterable[_Case], seeds: range) -> list[list[_Out]]:
    done = on_all_cores(run, product(cases, seeds))
    return [done[start : start + len(seeds)] for start in range(0, len(done), len(seeds))]


def spread(errors: Sequence[float], runs: int) -> str:
    """The mean size of the errors and its standard deviation, and in how many runs there was a value, if not in all."""
    if not errors:
        return "none"
    sizes = 100 * np.abs(errors)
    digits = 1 if sizes.mean() >= 1 else 2
    return f"{sizes.mean():.{digits}f} ± {sizes.std():.{digits}f}%" + f" ({len(errors)} of {runs})" * (
        len(errors) < runs
    )


def of_method(runs: Sequence[Values], method: str, metric: str) -> str:
    return spread([run[method, metric] for run in runs if (method, metric) in run], len(runs))


def best_published(runs: Sequence[Values], metric: str) -> str:
    """Among those that had a value in every run."""
    names = [method.name for method in PUBLISHED if all((method.name, metric) in run for run in runs)]
    best = min(names, key=lambda name: sum(abs(run[name, metric]) for run in runs), default=None)
    return f"`{best}` {of_method(runs, best, metric)}" if best else "none"


def cells(runs: Sequence[Values], method: str, metric: str, printed: float) -> list[str]:
    """Those of `COLUMNS`. `printed` is the paper's error in percent."""
    return [
        f"{printed:.1f}%",
        of_method(runs, method, metric),
        best_published(runs, metric),
        of_method(runs, OWN, metric),
    ]
