"""Table I: four methods beside five live FTP flows on one link."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.papers import scores
from benchmarks.papers.results import Effort, Measured, Table
from benchmarks.papers.single_node import sampling, spruce
from benchmarks.papers.single_node.network import Link, network
from benchmarks.papers.single_node.sampling import Probing, Sampled, busy
from bwtrace.probing.searches import igi, pathload
from bwtrace.tables.arrays import Floats

# By capacity in Mb/s, the paper's errors in percent.
PRINTED = {
    "two-spacing": {1.5: 8.6, 5.0: 8.3, 10.0: 10.1, 15.0: 7.7},
    "pathload": {1.5: 46.5, 5.0: 40.1, 10.0: 40.9, 15.0: 38.5},
    "spruce": {1.5: 27.9, 5.0: 23.4, 10.0: 26.9, 15.0: 24.5},
    "igi": {1.5: 84.5, 5.0: 90.0, 10.0: 89.0, 15.0: 83.1},
}
_SEEDS = {"two-spacing": 8, "pathload": 5, "spruce": 8, "igi": 3}  # by how much their errors scatter
_TURNING_TRAINS = slice(-6, -3)  # IGI sends three trains at the turning point, and three more to confirm it
_SEARCHES = ("pathload", "igi")
TWO_SPACING_PAIRS = 5000  # the only count that the paper names for its mean gaps, in figure 5
_ALIKE = 1.5  # the paper prints single runs, so an error within this factor of its own is the same finding


class Outcome(NamedTuple):
    errors: scores.Values
    load: float
    probed_load: float  # the flows' share of the link while the probes ran
    pairs: Sampled | None
    trains: Sequence[pl.DataFrame]  # of a search


def run(job: tuple[tuple[str, Link, Effort], int]) -> Outcome:
    (method, link, effort), seed = job
    capacity = link.capacity_bps
    given = capacity if method in ("spruce", "igi") else None
    if method in _SEARCHES:
        with network([link], seed) as path:
            found = igi.search(path, capacity_bps=given) if given else pathload.search(path)
            pairs, trains, spare = None, path.sent, (path.unprobed_spare_bps, path.spare_bps())
    else:
        count, spacings = (spruce.PAIRS, (1.0,)) if given else (TWO_SPACING_PAIRS, sampling.TWO_SPACINGS)
        pairs = sampling.sample((Probing((link,), effort.either(count, 200), spacings), seed))
        found, trains, spare = [], [pairs.probes], (pairs.unprobed_spare_bps, pairs.spare_bps)
    truth = {"available_bps": spare[0], "tight_capacity_bps": capacity}
    errors = scores.Run(pl.concat(trains), truth, found, given).errors()
    return Outcome(errors, 1 - spare[0] / capacity, 1 - spare[1] / capacity, pairs, trains)


@cache
def outcomes(method: str, effort: Effort, *, cbr: bool = False) -> dict[float, list[Outcome]]:
    """By the capacity in Mb/s."""
    capacities = list(PRINTED[method])[: effort.either(None, 1)]
    cases = [(method, busy(1e6 * mbps, cbr=cbr), effort) for mbps in capacities]
    return dict(zip(capacities, scores.by_case(run, cases, effort.seeds(2 if cbr else _SEEDS[method])), strict=True))


def signed(runs: Sequence[Outcome], method: str) -> Floats:
    """The method's errors. A run with no value is left out."""
    return np.array([each.errors[method, "available"] for each in runs if (method, "available") in each.errors])


def alike(errors: Floats, printed: float) -> bool:
    return len(errors) > 0 and bool(1 / _ALIKE < 100 * np.abs(errors).mean() / printed < _ALIKE)


def _table(method: str, traffic: str, found: dict[float, list[Outcome]]) -> Table:
    rows = [
        [
            f"{mbps:g} Mb/s",
            f"{np.mean([each.load for each in runs]):.0%}, {np.mean([each.probed_load for each in runs]):.0%}",
            *scores.cells([each.errors for each in runs], method, "available", PRINTED[method][mbps]),
            f"{errors.mean():+.0%}" if len(errors := signed(runs, method)) else "none",
        ]
        for mbps, runs in found.items()
    ]
    header = ["Link", "Load before and while probing", *scores.COLUMNS, "Its mean signed error"]
    return Table(f"The error of `{method}` in the available bandwidth, beside {traffic}", header, rows)


def own_column(effort: Effort) -> Measured:
    found, printed = outcomes("two-spacing", effort), PRINTED["two-spacing"]
    errors = np.concatenate([signed(runs, "two-spacing") for runs in found.values()])
    within = 100 * np.abs(errors).mean() < _ALIKE * np.mean(list(printed.values()))
    return Measured([_table("two-spacing", "TCP", found)], bool(within))


def _rival_column(method: str, effort: Effort, why: Table) -> Measured:
    """One of the methods that the paper compares its own with, and the runs that explain its errors."""
    found = outcomes(method, effort)
    agrees = all(alike(signed(runs, method), PRINTED[method][mbps]) for mbps, runs in found.items())
    return Measured([_table(method, "TCP", found), why], agrees)


def pathload_column(effort: Effort) -> Measured:
    return _rival_column("pathload", effort, _table("pathload", "CBR", outcomes("pathload", effort, cbr=True)))


def spruce_column(effort: Effort) -> Measured:
    return _rival_column("spruce", effort, spruce.causes(effort))


def igi_column(effort: Effort) -> Measured:
    rows = []
    for mbps, runs in outcomes("igi", effort).items():
        trains = [train for each in runs for train in each.trains[_TURNING_TRAINS]]
        grew = np.mean([np.diff(train["recv_ns"] - train["send_ns"]) > 0 for train in trains])
        counted = np.mean([igi_load(train, 1e6 * mbps) for train in trains])
        rows.append(
            [
                f"{mbps:g} Mb/s",
                f"{grew:.0%}",
                f"{counted:.0%}",
                scores.of_method([each.errors for each in runs], "ptr", "available"),
            ]
        )
    header = ["Link", "Gaps that grew", "Load that equation 31 finds in them", "Error of `ptr`, which uses all gaps"]
    return _rival_column("igi", effort, Table("The trains at IGI's turning point", header, rows))


def igi_load(train: pl.DataFrame, capacity_bps: float) -> float:
    """The share of the link that equation 31 takes for cross traffic."""
    gap_in, gap_out = (np.diff(train[name].to_numpy()) / 1e9 for name in ("send_ns", "recv_ns"))
    service = 8 * train["size"][0] / capacity_bps
    return float((gap_out - service)[gap_out > np.maximum(service, gap_in)].sum() / gap_out.sum())
