"""Figures 7 and 9: pairs and trains on three links with 20, 40 and 60 Mb/s of cross traffic."""

from functools import cache
from typing import NamedTuple

import altair as alt
import numpy as np

from benchmarks.papers import scores
from benchmarks.papers.page.plots import Series, plot
from benchmarks.papers.response_curves.curves import SIZE, measured_ratios
from benchmarks.papers.results import Effort, Measured, Table
from benchmarks.report import simulate
from bwtrace.model import response
from bwtrace.tables.arrays import Floats

LOADS_BPS = (20e6, 40e6, 60e6)
NS_BPS, EMULAB_BPS = 100e6, 96e6  # the links' capacity in the paper's simulation, and on its testbed

_BANDS_MBPS = ((10, 30), (30, 60), (60, 80), (80, 100))
_APART = 0.05  # the ratios run from 1 to over 2, so curves closer than this almost coincide in a plot
_DRAIN_S = 0.0003  # for each 1500 bytes of a train: their time at the tight link's spare rate


class Case(NamedTuple):
    capacity_bps: float
    size: int
    length: int
    cross_sizes: str | int = "mix"


def fluid_links(capacity_bps: float) -> list[response.FluidLink]:
    return [response.FluidLink(capacity_bps, load) for load in LOADS_BPS]


def _rates(effort: Effort) -> Floats:
    return np.arange(10e6, 101e6, effort.either(2e6, 10e6))


def run(job: tuple[tuple[Case, Effort], int]) -> Floats:
    (case, effort), seed = job
    links = [{"capacity": case.capacity_bps, "cross": {"rate": load, "sizes": case.cross_sizes}} for load in LOADS_BPS]
    pause_s = _DRAIN_S * (case.length + 4) * case.size / SIZE
    probes = {"pattern": "pairs", "rates": list(_rates(effort)), "size": case.size, "length": case.length}
    path = simulate(seed=seed, link=links, probes=probes | {"repeats": effort.either(500, 20), "pause": pause_s})
    return measured_ratios(path.probes(), _rates(effort), case.length)


@cache
def _curve(case: Case, effort: Effort) -> Floats:
    return np.asarray(np.mean(scores.by_case(run, [(case, effort)], effort.seeds(2))[0], axis=0))


def _compared(title: str, cases: dict[str, Case], effort: Effort) -> tuple[list[Table | alt.LayerChart], Floats]:
    """Also gives how far each case's curve lies above the fluid one, on average in each band of rates."""
    rates, links = _rates(effort), fluid_links(next(iter(cases.values())).capacity_bps)
    fluid, mbps = response.fluid_curve(links, rates), rates / 1e6
    curves = {name: _curve(case, effort) for name, case in cases.items()}
    above = np.array(
        [
            [(real - fluid)[(low <= mbps) & (mbps <= high)].mean() for low, high in _BANDS_MBPS]
            for real in curves.values()
        ]
    )
    series = {name: Series(mbps, real) for name, real in curves.items()}
    series["Fluid, F"] = Series(mbps, fluid, "dashed")
    series["Fluid, tight link alone, S"] = Series(mbps, response.single_hop_curve(links, rates), "dashed")
    rows = [[name, *(f"{value:.3f}" for value in row)] for name, row in zip(cases, above, strict=True)]
    table = Table(
        "The mean height above the fluid curve", ["", *(f"{low} to {high} Mb/s" for low, high in _BANDS_MBPS)], rows
    )
    return [table, plot(title, "Rate in (Mb/s)", "Rate in over rate out", series)], above


def three_curves(effort: Effort) -> Measured:
    shows, above = _compared("Pairs on three links", {"Measured, Z": Case(NS_BPS, SIZE, 2)}, effort)
    rates, links = _rates(effort), fluid_links(NS_BPS)
    other_links = response.fluid_curve(links, rates) - response.single_hop_curve(links, rates)
    second_bend = rates > NS_BPS - LOADS_BPS[1]
    ordered = np.allclose(other_links[~second_bend], 0) and np.all(other_links[second_bend] > 0)
    return Measured(shows, bool(ordered and np.all(above > 0)))


def by_size(effort: Effort) -> Measured:
    cases = {f"{size} bytes": Case(NS_BPS, size, 2) for size in (500, SIZE, 8000)}
    smoother = {"8000 bytes, cross packets of 576": Case(NS_BPS, 8000, 2, 576)}
    shows, above = _compared("Pairs of three sizes", cases | smoother, effort)
    _, full, huge, _ = above[:, 1:]
    nearer = np.all(np.diff(above[: len(cases)], axis=0) < 0) and np.all(huge > 0)
    return Measured(shows, bool(nearer and np.all(full > _APART) and np.all(huge[1:] < _APART)))


def by_length(effort: Effort) -> Measured:
    cases = {f"{length} probes": Case(EMULAB_BPS, SIZE, length) for length in (2, 9, 33)}
    shows, above = _compared("Trains of three lengths", cases, effort)
    nearer = np.all(np.diff(above, axis=0) < 0) and np.all(above[-1, 1:] > 0)
    return Measured(shows, bool(nearer and above[-1].max() < _APART))
