"""Runs Envelope's four phases on a path, at the paper's pace, and scores every hop."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.papers import scores
from benchmarks.papers.envelope import in_ns2
from benchmarks.papers.envelope.paths import ACCESS_BPS, CASES, Setting, Traffic, arrivals_s, pauses
from benchmarks.papers.results import Effort
from bwtrace.estimators.phases import link_through
from bwtrace.estimators.published.envelope import ENVELOPE
from bwtrace.probing.searches import prober
from bwtrace.probing.searches.envelope import ABOVE_DISPERSION_RATE, LONGER
from bwtrace.probing.train import Train
from bwtrace.tables.arrays import Floats

LENGTH, SIZE, TRAINS = 80, 40, 100
HEAVIER = 400  # bytes; with these, a train weighs as much as thirty cross packets and not three
SMOOTHED = {"cbr": "one source", "tcp": f"{HEAVIER}-byte probes"}
METRICS = ("Capacity", "Available bandwidth")
SEEDS = 20
_PAUSE_S = 8 * SIZE * (LENGTH + 2) / 50e3  # the paper's trains average 50 kb/s


@dataclass(frozen=True)
class Trial:
    setting: Setting
    length: int = LENGTH
    size: int = SIZE
    trains: int = TRAINS  # for each hop and spacing
    in_ns2: bool = False
    with_others: bool = False  # whether the headline and the other methods read the packets too


class Outcome(NamedTuple):
    """Errors are signed shares of the truth. Their last axis is capacity, then available bandwidth."""

    by_hop: Floats  # NaN where the hop is not measurable
    by_trains: Floats  # at the tight link, after each number of trains
    tight_found: bool
    others: scores.Values


def schedule(trial: Trial, dispersion_rate_bps: float, seed: int) -> list[Train]:
    """What `bwtrace.probing.searches.envelope` sends, but all at once, which simulates thirty times as fast."""
    rates = (ACCESS_BPS, ABOVE_DISPERSION_RATE * dispersion_rate_bps)
    steps = list(product(range(1, len(trial.setting.links) + 1), rates * trial.trains))
    weight = max(trial.length * trial.size / (LENGTH * SIZE), 1)  # a heavier train's queue takes longer to drain
    return [
        Train.envelope(rate, trial.length, trial.size, pause, hop)
        for (hop, rate), pause in zip(steps, pauses(weight * _PAUSE_S, len(steps), seed), strict=True)
    ]


def run(job: tuple[Trial, int]) -> Outcome:
    trial, seed = job
    setting, path = trial.setting, trial.setting.path(seed)
    dispersion_bps = prober.PoliteSender(path).dispersion_rate(LONGER * trial.length, trial.size)
    trains = schedule(trial, dispersion_bps or np.nan, seed)
    probes = in_ns2.send(path, trains) if trial.in_ns2 else path.send_all(trains)
    found = ENVELOPE.estimates(prober.evidence([probes]))
    values = {(answer.hop, answer.metric): answer.value_bps or np.nan for answer in found}
    hops = range(1, len(setting.links) + 1)
    by_hop = np.array([[values.get((hop, metric), np.nan) for metric in ("capacity", "available")] for hop in hops])
    return Outcome(
        by_hop / setting.links - 1,
        _by_trains(trial, trains, probes) / setting.links[setting.tight] - 1,
        found[0].details.get("tight_hop") == setting.tight + 1,
        scores.Run(path.probes(), path.truth(), found).errors() if trial.with_others else {},
    )


def _by_trains(trial: Trial, trains: list[Train], probes: pl.DataFrame) -> Floats:
    """Equations 13 and 14 for the tight link, on the running means of the envelopes' spacings."""
    arrived = arrivals_s(probes, trial.length + 2)
    sent = np.tile([train.offset_s[-1] for train in trains[:2]], trial.trains)
    spans = np.append(sent, arrived[:, -1] - arrived[:, 0]).reshape(-1, trial.trains, 2)
    means = np.nancumsum(spans, axis=1) / np.cumsum(np.isfinite(spans), axis=1) / (8 * trial.size * (trial.length + 1))
    return np.column_stack(link_through(means[trial.setting.tight], means[trial.setting.tight + 1]))


def repeated(effort: Effort, trials: Sequence[Trial], seeds: int) -> list[list[Outcome]]:
    return scores.by_case(run, trials, effort.seeds(seeds))


def usual_trains(effort: Effort) -> int:
    return effort.either(TRAINS, 8)


def cases(effort: Effort) -> Sequence[str]:
    """The quick form leaves out the paths with links of 100 Mb/s, whose traffic takes longest to simulate."""
    return effort.either(CASES, ("II", "V"))


@cache
def as_published(effort: Effort, traffic: Traffic) -> dict[str, list[Outcome]]:
    trials = [Trial(Setting(case, traffic), trains=usual_trains(effort), with_others=True) for case in cases(effort)]
    return dict(zip(cases(effort), repeated(effort, trials, SEEDS), strict=True))


@cache
def smoothed(effort: Effort, traffic: Traffic) -> dict[str, list[Outcome]]:
    """With one change that makes a train meet less of a lump: one even source for ten, or beside TCP larger probes."""
    trials = [
        Trial(Setting(case, traffic, sources=1), trains=usual_trains(effort))
        if traffic == "cbr"
        else Trial(Setting(case, traffic), size=HEAVIER, trains=usual_trains(effort))
        for case in cases(effort)
    ]
    return dict(zip(cases(effort), repeated(effort, trials, SEEDS if traffic == "cbr" else SEEDS // 4), strict=True))


def at_hop(runs: Sequence[Outcome], hop: int, metric: int) -> list[float]:
    """The errors of the runs in which the hop was measurable. Both indexes count from 0."""
    return [error for outcome in runs if np.isfinite(error := float(outcome.by_hop[hop, metric]))]


def percent(error: float) -> str:
    return "none" if np.isnan(error) else f"{error:.1f}%"


def mean_size(errors: Sequence[float]) -> float:
    return float(np.mean(np.abs(errors))) if len(errors) else np.inf
