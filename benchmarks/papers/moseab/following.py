"""MoSeab every 10 s under a load that moves, beside BART and bwtrace's own search."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.papers import scores
from benchmarks.papers.page.plots import Series, plot
from benchmarks.papers.results import Effort, Measured, Table
from benchmarks.report import simulate
from bwtrace.output.comparing.tracking import lag_s
from bwtrace.probing.simulated import EPOCH_S
from bwtrace.tables.arrays import Floats

_CAPACITY_BPS, _PERIOD_S = 10e6, 10.0
_DISTURBANCES = ((23.4, 0.5e6), (0.497, 50e3))  # how long each value lasts, and the largest
_STEP_S = 0.497
_SEARCHES: dict[str, dict[str, float]] = {
    "moseab": {"pause_s": 1.0},
    "bart": {"trains": 10, "pause_s": 0.8},
    "bwtrace": {},
}
_ACCURATE = 0.05

Shape = Callable[[Floats], Floats]  # a link's available bandwidth against time


def _changing(at_s: Floats) -> Floats:
    pieces = np.interp(at_s, [0, 100, 200, 300, 399.9, 400, 499.9, 500], [3, 3, 7, 7, 4, 2, 2, 5])
    return np.asarray(1e6 * np.where(at_s < 600, pieces, 5 + 2.5 * np.sin(2 * np.pi * (at_s - 600) / 200)))


def _stepping(levels_mbps: Sequence[float], at_s: Floats) -> Floats:
    return np.asarray(1e6 * np.take(levels_mbps, np.searchsorted([200, 600], at_s, "right")))


def _link(shape: Shape, seconds: float, rng: np.random.Generator) -> dict[str, Any]:
    at_s = np.arange(0, seconds, _STEP_S)
    spare = shape(at_s) + sum(
        rng.uniform(-most, most, len(at_s))[(at_s / each).astype(int)] for each, most in _DISTURBANCES
    )
    first, *later = (_CAPACITY_BPS - spare).tolist()
    change = {"shape": "steps", "to": later, "every": _STEP_S}
    return {"capacity": _CAPACITY_BPS, "cross": {"kind": "cbr", "rate": first, "sizes": 500, "change": change}}


def _followed(shapes: Sequence[Shape], seconds: float, job: tuple[str, int]) -> Floats:
    """For each round: its middle, its answer, the truth while it probed, and its bytes."""
    search, seed = job
    rng = np.random.default_rng(seed)
    probes = {
        "search": search,
        "parameters": _SEARCHES[search],
        "every": _PERIOD_S,
        "repeats": int(seconds / _PERIOD_S),
    }
    path = simulate(seed=seed, link=[_link(shape, seconds, rng) for shape in shapes], probes=probes)
    sent_ns, sizes = (path.probes()[name].to_numpy() for name in ("send_ns", "size"))
    ends = np.searchsorted(sent_ns, [each.last_send_ns for each in path.rounds], "right")
    rounds = []
    for each, first, end in zip(path.rounds, [0, *ends[:-1]], ends, strict=True):
        span_ns = int(sent_ns[first]), each.last_send_ns
        at_s = (sum(span_ns) / 2 - EPOCH_S * 1e9) / 1e9 - path.changes_from_s
        rounds.append((at_s, each.available_bps or np.nan, path.available_bps(*span_ns).min(), sizes[first:end].sum()))
    return np.array(rounds)


def _errors(rounds: Floats, since_s: float = 0.0, until_s: float = np.inf) -> float:
    """A round without an answer counts as wholly wrong."""
    at_s, value, truth, _ = rounds.T
    within = (at_s >= since_s) & (at_s < until_s)
    return float(np.nan_to_num(np.abs(value / truth - 1), nan=1.0)[within].mean()) if within.any() else np.nan


def _shown(runs: dict[str, list[Floats]], spans: dict[str, tuple[float, float]]) -> list[Any]:
    rows = []
    for search, own in runs.items():
        errors = [scores.spread([_errors(rounds, *span) for rounds in own], len(own)) for span in spans.values()]
        lags = [lag for rounds in own if (lag := lag_s(*rounds.T[:3])) is not None]
        sent = np.mean([rounds[:, 3] for rounds in own]) / 1e3
        rows.append([f"`{search}`", *errors, f"{np.median(lags):z.1f} s" if lags else "none", f"{sent:,.0f} kB"])
    first = {search: own[0].T / [[1], [1e6], [1e6], [1]] for search, own in runs.items()}
    plots = (
        plot(
            f"{search}, with the first seed",
            "s",
            "Available (Mb/s)",
            {search: Series(at, value, "points"), "the truth": Series(at, truth, "dashed")},
        )
        for search, (at, value, truth, _) in first.items()
    )
    return [Table("The error of a round", ["Search", *spans, "Lag", "Sent a round"], rows), *plots]


def _runs(effort: Effort, shapes: Sequence[Shape], seconds: float) -> dict[str, list[Floats]]:
    follow = partial(_followed, shapes, effort.either(seconds, 30.0))
    return dict(zip(_SEARCHES, scores.by_case(follow, _SEARCHES, effort.seeds(2)), strict=True))


def one_link(effort: Effort) -> Measured:
    runs = _runs(effort, [_changing], 1000.0)
    shows = _shown(runs, {"All the time": (0, np.inf)})
    return Measured(shows, bool(np.mean(list(map(_errors, runs["moseab"]))) < _ACCURATE))


def two_links(effort: Effort) -> Measured:
    runs = _runs(effort, [partial(_stepping, levels) for levels in ((7, 4, 1), (2, 4, 6))], 800.0)
    spans = {"Second link tight": (0.0, 200.0), "Both tight": (200.0, 600.0), "First link tight": (600.0, 800.0)}
    both = np.mean([_errors(rounds, *spans["Both tight"]) for rounds in runs["moseab"]])
    return Measured(_shown(runs, spans), bool(both < _ACCURATE))
