"""What the benchmarks share."""

import multiprocessing
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any, TypeVar

from bwtrace.jobs.simulation import run_scenario
from bwtrace.model.scenario import Scenario
from bwtrace.passes.paths import TimedPath
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.probing.simulated import RECEIVER, SENDER, SimulatedPath

_In = TypeVar("_In")
_Out = TypeVar("_Out")


def simulate(**keys: Any) -> SimulatedPath:
    return run_scenario(Scenario.model_validate(keys))


def evidence_of(path: SimulatedPath, capacity_bps: float | None = None) -> PathEvidence:
    return PathEvidence.of(TimedPath.sent(path.probes(), SENDER, RECEIVER).probes, capacity_bps=capacity_bps)


def on_all_cores(function: Callable[[_In], _Out], items: Iterable[_In]) -> list[_Out]:
    return list(_workers().map(function, items))


@cache
def _workers() -> ProcessPoolExecutor:
    """They last as long as the benchmark, since each takes seconds to start."""
    os.environ.update(POLARS_MAX_THREADS="1", OPENBLAS_NUM_THREADS="1")
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def print_markdown(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n{title}\n", *("| " + " | ".join(map(str, line)) + " |" for line in lines), sep="\n", flush=True)
