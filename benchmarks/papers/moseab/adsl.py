"""Four tools on an ADSL line, beside four even loads."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from benchmarks.papers import scores
from benchmarks.papers.page.plots import Series, plot
from benchmarks.papers.results import Effort, Measured, Table
from benchmarks.report import on_all_cores
from bwtrace.estimators.published.moseab import least_median_slope
from bwtrace.model.scenario import Scenario
from bwtrace.probing.searches import igi, moseab
from bwtrace.probing.searches.prober import PoliteSender
from bwtrace.probing.simulated import SimulatedPath
from bwtrace.probing.train import Train
from bwtrace.tables.answer import Estimate

CAPACITY_BPS, LOADS_BPS = 560e3, (0.0, 100e3, 200e3, 300e3)
_PRINTED_ERRORS = {"moseab": 3.36, "pathchirp": 12.14, "spruce": 16.44, "igi": 62.21}  # in percent
_PRINTED_SCATTER = {"moseab": "6.57", "spruce": "13.13"}  # in kb/s
_STRAIGHT = 0.99  # a line's share of the variance
_ALIKE = 0.05  # two means


class Outcome(NamedTuple):
    values: scores.Values
    seconds: float
    bytes: int


def line(load_bps: float, seed: int) -> SimulatedPath:
    link = {"capacity": CAPACITY_BPS, "delay": "20ms", "cross": {"kind": "cbr", "rate": load_bps, "sizes": 300}}
    return SimulatedPath(Scenario.model_validate({"seed": seed, "link": [link]}))


def _spruce(path: SimulatedPath, rng: np.random.Generator) -> list[Estimate]:
    least_s, mean_s = 0.25, 2 * 12_000 / (0.05 * CAPACITY_BPS)  # the least keeps pairs apart
    path.send_all([Train.steady(CAPACITY_BPS, 2, 1500, least_s + s) for s in rng.exponential(mean_s - least_s, 100)])
    return []


def _pathchirp(path: SimulatedPath, rng: np.random.Generator) -> list[Estimate]:
    gaps_s = 8000 / (0.2 * CAPACITY_BPS * 1.2 ** np.arange(15))
    path.send_all([Train.spaced(gaps_s, 1000, pause) for pause in rng.uniform(0.3, 0.4, 11)])
    return []


_TOOLS: dict[str, Callable[[SimulatedPath, np.random.Generator], list[Estimate]]] = {
    "pathchirp": _pathchirp,
    "spruce": _spruce,
    "igi": lambda path, _: igi.search(path, trains=1),
}


def measured(job: tuple[str, float, int]) -> Outcome:
    tool, load_bps, seed = job
    path, tracker = line(load_bps, seed), None
    if tool == "moseab":
        (tracker := moseab.MoSeab(path)).measure()
    before, began_s = path.probe_count, path.ready_s
    found = tracker.measure() if tracker else _TOOLS[tool](path, np.random.default_rng([seed, int(load_bps)]))
    probes = path.probes()[before:]
    values = scores.Run(probes, {}, found, CAPACITY_BPS if tool == "spruce" else None).values()
    return Outcome(values, path.ready_s - began_s, int(probes["size"].sum()))


@cache
def _outcomes(effort: Effort) -> dict[str, list[list[Outcome]]]:
    """By tool, seed and load."""
    seeds = effort.seeds(10)
    jobs = [(tool, load, seed) for tool, seed, load in product(_PRINTED_ERRORS, seeds, LOADS_BPS)]
    done = iter(on_all_cores(measured, jobs))
    return {tool: [[next(done) for _ in LOADS_BPS] for _ in seeds] for tool in _PRINTED_ERRORS}


def lines(effort: Effort) -> Measured:
    series, rows, straight = {}, [], True
    for load_bps in LOADS_BPS:
        prober = PoliteSender(line(load_bps, effort.first_seed))
        rates = (CAPACITY_BPS - load_bps) / np.linspace(0.9, 0.4, 8)
        trains = (prober.steady(rate, 100, 500) for rate in rates)
        delays = (((train["recv_ns"] - train["send_ns"]) / 1e9).to_numpy() for train in trains)
        steps = np.array([least_median_slope(np.arange(100.0), delay) for delay in delays])
        (slope, alpha), share = np.polyfit(1 / rates, steps, 1), np.corrcoef(1 / rates, steps)[0, 1] ** 2
        name, straight = f"{load_bps / 1e3:.0f} kb/s", straight and share > _STRAIGHT
        series[name] = Series(1e6 / rates, 1e3 * steps, "marked")
        rows.append([name, f"{share:.4f}", f"{-slope / alpha / 1e3:.1f} kb/s", f"{4000 / alpha / 1e3:.1f} kb/s"])
    table = Table("The line at each load", ["Load", "R²", "Available", "Capacity"], rows)
    return Measured([table, plot("Delay gained a probe", "1 / rate (µs a bit)", "ms", series)], bool(straight))


def scatter(effort: Effort) -> Measured:
    totals = {
        tool: np.sort(
            [
                (load + run.values[tool, "available"]) / 1e3
                for runs in by_seed
                for load, run in zip(LOADS_BPS, runs, strict=True)
                if (tool, "available") in run.values
            ]
        )
        for tool, by_seed in _outcomes(effort).items()
    }
    rows = [
        [f"`{tool}`", len(kbps), f"{kbps.mean():.1f}", f"{kbps.std():.2f}", _PRINTED_SCATTER.get(tool, "")]
        for tool, kbps in totals.items()
    ]
    header = ["Tool", "Answers", "Mean", "Standard deviation", "The paper's"]
    series = {tool: Series(kbps, np.arange(1, len(kbps) + 1) / len(kbps), "steps") for tool, kbps in totals.items()}
    ours, spruces = totals["moseab"], totals["spruce"]
    return Measured(
        [
            Table("Load plus answer, in kb/s; the truth is 560", header, rows),
            plot("Distribution of load plus answer", "kb/s", "Share of the answers", series),
        ],
        bool(abs(ours.mean() / spruces.mean() - 1) < _ALIKE and ours.std() <= spruces.std() * 6.57 / 13.13),
    )


def difference_errors(values: Sequence[scores.Values]) -> scores.Values:
    """The D-test of equation 20, for each method that has a value at every load."""
    pairs = list(combinations(zip(LOADS_BPS, values, strict=True), 2))
    return {
        key: float(np.mean([abs((b[key] - a[key]) / (low - high) - 1) for (low, a), (high, b) in pairs]))
        for key in set(values[0]).intersection(*values)
    }


def differences(effort: Effort) -> Measured:
    errors = {
        tool: [difference_errors([run.values for run in runs]) for runs in by_seed]
        for tool, by_seed in _outcomes(effort).items()
    }
    rows = [
        [f"`{tool}`", *scores.cells(runs, tool, "available", _PRINTED_ERRORS[tool])] for tool, runs in errors.items()
    ]
    means = {tool: np.mean([run.get((tool, "available"), np.inf) for run in runs]) for tool, runs in errors.items()}
    table = Table("The error of the change in the answer", ["Tool", *scores.COLUMNS], rows)
    return Measured([table], min(means, key=means.__getitem__) == "moseab")


def _by_load(
    effort: Effort, figure: Callable[[Outcome], float], title: str, unit: str
) -> tuple[dict[str, float], Measured]:
    """Each tool's mean, and a table and plot of the figure at each load."""
    means = {
        tool: np.mean([list(map(figure, runs)) for runs in by_seed], axis=0)
        for tool, by_seed in _outcomes(effort).items()
    }
    header = ["Tool", *(f"At {load / 1e3:.0f} kb/s" for load in LOADS_BPS)]
    table = Table(
        f"{title} ({unit})", header, [[f"`{tool}`", *(f"{x:,.1f}" for x in row)] for tool, row in means.items()]
    )
    series = {tool: Series(np.array(LOADS_BPS) / 1e3, row, "marked") for tool, row in means.items()}
    shown = Measured([table, plot(title, "Load (kb/s)", unit, series, log="y")], False)
    return {tool: float(row.mean()) for tool, row in means.items()}, shown


def times(effort: Effort) -> Measured:
    seconds, shown = _by_load(effort, lambda run: run.seconds, "Time of a measurement", "s")
    return shown._replace(agrees=sorted(seconds, key=seconds.__getitem__) == ["pathchirp", "moseab", "igi", "spruce"])


def loads(effort: Effort) -> Measured:
    sent, in_bytes = _by_load(effort, lambda run: run.bytes / 1e3, "Sent for a measurement", "kB")
    _, as_rates = _by_load(effort, lambda run: 8e-3 * run.bytes / run.seconds, "Mean rate while measuring", "kb/s")
    return Measured([*in_bytes.shows, *as_rates.shows], sent["moseab"] < min(sent["igi"], sent["pathchirp"]))
