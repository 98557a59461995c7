"""Figures 4, 5, 6 and 8: pairs on a link of 10 Mb/s with 3 Mb/s of Poisson traffic."""

from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks.papers import scores
from benchmarks.papers.page.plots import Series, plot
from benchmarks.papers.response_curves.curves import BITS, measured_ratios
from benchmarks.papers.results import Effort, Measured, Table
from benchmarks.report import simulate
from bwtrace.model import response
from bwtrace.model.sample_path import SamplePath
from bwtrace.model.scenario import Cross
from bwtrace.model.traffic import CrossTraffic
from bwtrace.tables.arrays import Floats

CAPACITY_BPS, LOAD_BPS = 10e6, 3e6
CROSS_SIZE = 750  # the paper names none; with this one the curve leaves the fluid one at its 4 Mb/s

AVAILABLE_BPS, _FULL_SIZE = CAPACITY_BPS - LOAD_BPS, 1500
_VISIBLE = 0.01  # a ratio this far from the fluid one shows in a plot
_NEAR_BPS = 1e6  # a rate that is read from a plot is known this well
_SMOOTHED = 5  # neighbouring rates, whose mean has under half the noise of one


class Run(NamedTuple):
    ratios: Floats
    errors: scores.Values


def _rates(effort: Effort) -> Floats:
    return np.linspace(1e6, 14e6, effort.either(130, 27))


def run(job: tuple[tuple[int, Effort], int]) -> Run:
    (size, effort), seed = job
    link = {"capacity": CAPACITY_BPS, "cross": {"rate": LOAD_BPS, "sizes": size}}
    probes = {"pattern": "pairs", "rates": list(_rates(effort)), "repeats": effort.either(1000, 100)}
    path = simulate(seed=seed, link=[link], probes=probes)
    return Run(measured_ratios(path.probes(), _rates(effort), 2), scores.Run(path.probes(), path.truth()).errors())


@cache
def runs(effort: Effort) -> dict[int, list[Run]]:
    """By the size of the cross packets."""
    sizes = (CROSS_SIZE, _FULL_SIZE)
    return dict(zip(sizes, scores.by_case(run, [(size, effort) for size in sizes], effort.seeds(5)), strict=True))


def curves(effort: Effort, size: int = CROSS_SIZE) -> tuple[Floats, Floats, Floats]:
    """The rates, and at each the ratio of the gaps out and in: measured, and beside a fluid."""
    rates = _rates(effort)
    fluid = response.fluid_curve([response.FluidLink(CAPACITY_BPS, LOAD_BPS)], rates)
    return rates, np.mean([each.ratios for each in runs(effort)[size]], axis=0), fluid


def _smooth(values: Floats) -> Floats:
    return np.convolve(values, np.full(_SMOOTHED, 1 / _SMOOTHED), "same")


def derived_signals(effort: Effort) -> Measured:
    rng, seconds = np.random.default_rng(effort.first_seed), effort.either(400.0, 10.0)
    link = SamplePath(*CrossTraffic(Cross(rate=LOAD_BPS, sizes=[CROSS_SIZE]), rng).until(seconds), CAPACITY_BPS)
    times, gaps_s = np.sort(rng.uniform(0, seconds - 1, int(250 * seconds))), np.linspace(0.1e-3, 6e-3, 119)
    residual, idle = (
        np.array([signal(times, gap, BITS).mean() for gap in gaps_s])
        for signal in (link.intrusion_residual, link.idle_time)
    )
    crossing_s = float(np.interp(0, idle - residual, gaps_s))
    idles_from_s = gaps_s[np.argmax(idle > 1e-9) - 1]
    found = {
        "The idle time begins at": (BITS / CAPACITY_BPS, idles_from_s),
        "The two cross at": (BITS / AVAILABLE_BPS, crossing_s),
    }
    rows = [[name, *(f"{1e3 * gap:.2f}" for gap in gaps)] for name, gaps in found.items()]
    series = {
        "Residual, E[R]": Series(1e3 * gaps_s, 1e3 * residual),
        "Idle time, E[Ĩ]": Series(1e3 * gaps_s, 1e3 * idle),
    }
    monotonic = np.all(np.diff(residual) < 1e-9) and np.all(np.diff(idle) > -1e-9)
    placed = all(abs(here / theory - 1) < 0.05 for theory, here in found.values())
    shows = (
        Table("Gaps in, in ms", ["", "Paper's equations", "Here"], rows),
        plot("What a pair samples", "Gap in (ms)", "Mean (ms)", series),
    )
    return Measured(shows, bool(monotonic and placed and residual[-1] < 0.01 * residual[0]))


def gap_response(effort: Effort) -> Measured:
    rates, real, fluid = curves(effort)
    gaps_ms = 1e3 * BITS / rates
    widest_bps = rates[_smooth((real - fluid) * gaps_ms).argmax()]
    shown = rates > 3e6  # the deviation ends well before
    series = {
        "Measured": Series(gaps_ms[shown], (real * gaps_ms)[shown]),
        "Fluid": Series(gaps_ms[shown], (fluid * gaps_ms)[shown], "dashed"),
    }
    row = ["The deviation is largest at", *(f"{1e3 * BITS / rate:.2f}" for rate in (AVAILABLE_BPS, widest_bps))]
    shows = (
        Table("Gaps in, in ms", ["", "Paper's equations", "Here"], [row]),
        plot("The gap response", "Gap in (ms)", "Mean gap out (ms)", series),
    )
    return Measured(
        shows, bool(_smooth(real - fluid).min() > -_VISIBLE and abs(widest_bps - AVAILABLE_BPS) < _NEAR_BPS / 2)
    )


def rate_response(effort: Effort) -> Measured:
    rates, real, fluid = curves(effort)
    short = 1 - fluid / real
    bands = {"6 to 8 Mb/s": np.abs(rates - AVAILABLE_BPS) <= _NEAR_BPS, "10 to 14 Mb/s": rates >= CAPACITY_BPS}
    near, beyond = (short[band].mean() for band in bands.values())
    rows = [[name, f"{short[band].mean():.1%}"] for name, band in bands.items()]
    series = {
        "Measured": Series(rates / 1e6, rates / real / 1e6),
        "Fluid": Series(rates / 1e6, rates / fluid / 1e6, "dashed"),
    }
    shows = (
        Table("How far the rate out is below the fluid's", ["Rate in", "Here"], rows),
        plot("The rate response", "Rate in (Mb/s)", "Rate out (Mb/s)", series),
    )
    return Measured(shows, bool(near > _VISIBLE > abs(beyond) and _smooth(short).min() > -_VISIBLE))


def deviation_range(effort: Effort) -> Measured:
    series, ranges = {}, {}
    for size in runs(effort):
        rates, real, fluid = curves(effort, size)
        ranges[size] = rates[_smooth(real - fluid) > _VISIBLE][[0, -1]]
        series[f"Beside {size} bytes"] = Series(rates / 1e6, real)
    series["Fluid"] = Series(rates / 1e6, fluid, "dashed")
    rows = [
        [f"{size} bytes", "4 to 10", f"{low / 1e6:.1f} to {high / 1e6:.1f}"] for size, (low, high) in ranges.items()
    ]
    shows = (
        Table("Where the curve is over 0.01 above the fluid one, in Mb/s", ["Cross packets", "Paper", "Here"], rows),
        plot("Pairs on one link", "Rate in (Mb/s)", "Rate in over rate out", series),
    )
    return Measured(shows, bool(np.all(np.abs(ranges[CROSS_SIZE] - [4e6, 10e6]) < _NEAR_BPS)))
