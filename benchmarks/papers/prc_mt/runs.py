"""Runs each tool on a testbed, once for all the tables that show it."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.papers import scores
from benchmarks.papers.prc_mt import schedules
from benchmarks.papers.prc_mt.printed import CASES
from benchmarks.papers.prc_mt.testbed import Testbed, links_of, recording
from benchmarks.papers.results import Effort
from benchmarks.report import on_all_cores
from bwtrace.probing.searches import igi, imr_pathload, pathload, prc_mt
from bwtrace.probing.simulated import SimulatedPath
from bwtrace.tables.answer import Estimate

SEEDS = 5
WINDOWS = "imr-pathload, windows"
_IGI_SIZE = 1000  # by Table VII, whose counts also leave room for only one train at each gap
_QUICK_SHARE, _QUICK_TRAINS, _QUICK_RESOLUTION = 0.05, 2, 0.1

_SEARCHES: dict[str, Callable[..., list[Estimate]]] = {
    "prc-mt": prc_mt.search,
    "pathload": pathload.search,
    "imr-pathload": imr_pathload.search,
    WINDOWS: partial(imr_pathload.search, denoiser="window averaging"),
}
_SCHEDULES = {"pathchirp": schedules.pathchirp, "pathrate": schedules.pathrate, "capprobe": schedules.capprobe}


class Job(NamedTuple):
    tool: str
    testbed: Testbed
    options: tuple[tuple[str, int], ...] = ()  # of a search, where they are not the paper's

    def send(self, path: SimulatedPath, quick: bool = False) -> list[Estimate]:
        if self.tool in _SCHEDULES:
            return _SCHEDULES[self.tool](path, _QUICK_SHARE if quick else 1)
        if self.tool == "igi":
            tight_mbps, _ = min(links_of(self.testbed.case), key=lambda link: link[1])
            return igi.search(path, tight_mbps * 1e6, size=_IGI_SIZE, trains=1)
        brief = {"trains": _QUICK_TRAINS, "resolution": _QUICK_RESOLUTION} if quick else {}
        return _SEARCHES[self.tool](path, **brief, **dict(self.options))


class Outcome(NamedTuple):
    errors: scores.Values
    seconds: float  # simulated, from the first probe to the last
    packets: int
    bytes: int
    run: scores.Run | None  # of PRC-MT without a card, whose packets the other methods read too


def run(traffic: pl.DataFrame, quick: bool, job: Job, seed: int) -> Outcome:
    path = job.testbed.path(traffic, seed)
    found = job.send(path, quick)
    probes, truth = path.probes(), path.truth()
    errors = {
        (str(a.estimator), str(a.metric)): a.value_bps / truth[f"{a.metric}_bps"] - 1 for a in found if a.value_bps
    }
    kept = scores.Run(probes, truth, found) if job[:2] == ("prc-mt", Testbed(job.testbed.case)) else None
    return Outcome(errors, np.ptp(probes["send_ns"].to_numpy()) / 1e9, probes.height, int(probes["size"].sum()), kept)


def _run(traffic: pl.DataFrame, quick: bool, seeded: tuple[Job, int]) -> Outcome:
    return run(traffic, quick, *seeded)


@cache
def _done(_: Effort) -> dict[Job, list[Outcome]]:
    return {}


def cases(effort: Effort, wanted: Sequence[str] = CASES) -> Sequence[str]:
    return effort.either(wanted, ("II",))


def outcomes(effort: Effort, jobs: Iterable[Job]) -> dict[Job, list[Outcome]]:
    """For each job, a run with each seed."""
    done, wanted = _done(effort), list(dict.fromkeys(jobs))
    new = [job for job in wanted if job not in done]
    runs = scores.by_case(partial(_run, recording(), effort.quick), new, effort.seeds(SEEDS))
    done.update(zip(new, runs, strict=True))
    return {job: done[job] for job in wanted}


def all_methods(runs: Sequence[Outcome]) -> list[scores.Values]:
    """The errors of every published method and of the headline, on the packets of these runs."""
    return on_all_cores(scores.Run.errors, [outcome.run for outcome in runs if outcome.run])


def errors_of(runs: Sequence[Outcome], method: str, metric: str) -> list[float]:
    return [outcome.errors[method, metric] for outcome in runs if (method, metric) in outcome.errors]


def mean_error(runs: Sequence[Outcome], method: str, metric: str) -> float:
    """In percent; infinite unless every run had a value."""
    errors = errors_of(runs, method, metric)
    return 100 * float(np.mean(np.abs(errors))) if len(errors) == len(runs) else np.inf
