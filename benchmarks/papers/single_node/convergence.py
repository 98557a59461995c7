"""Figures 7 and 8: how the errors at 1.5 Mb/s change as the probes go on."""

import numpy as np

from benchmarks.papers import scores
from benchmarks.papers.page.plots import Series, plot
from benchmarks.papers.results import Effort, Measured, Table
from benchmarks.papers.single_node import sampling
from benchmarks.papers.single_node.methods import PRINTED, TWO_SPACING_PAIRS, alike, igi_load, outcomes, signed
from benchmarks.papers.single_node.sampling import CAPACITY_BPS
from bwtrace.tables.arrays import Floats


def _error_series(counts: Floats, errors: Floats, printed: float) -> dict[str, Series]:
    """`errors` has a row for each run."""
    return {
        "Mean of the runs": Series(counts, 100 * np.abs(errors).mean(axis=0)),
        "First run": Series(counts, 100 * np.abs(errors[0])),
        "Paper, at the end": Series(counts, printed, "dashed"),
    }


def two_spacing(effort: Effort) -> Measured:
    probing = sampling.Probing((sampling.busy(),), effort.either(TWO_SPACING_PAIRS, 200), sampling.TWO_SPACINGS)
    (runs,) = sampling.samples([probing], effort.seeds(24))
    counts = sampling.counts_up_to(len(runs[0].gap_in_s))
    links = np.array([sampling.running_link(each, counts) for each in runs])
    capacity = links[:, 0] / CAPACITY_BPS - 1
    available = links[:, 1] / np.array([[each.unprobed_spare_bps] for each in runs]) - 1
    parts = {"(a) Capacity": (capacity, 3), "(b) Available bandwidth": (available, 10)}
    rows = [
        [name, f"within {most}%", scores.spread(list(errors[:, -1]), len(runs))]
        for name, (errors, most) in parts.items()
    ]
    plots = [plot(name, "Pairs", "Error (%)", _error_series(counts, *part)) for name, part in parts.items()]
    within = all(100 * np.abs(errors[:, -1]).mean() < most for errors, most in parts.values())
    return Measured([Table(f"The error after {counts[-1]:,.0f} pairs", ["", "Paper", "Here"], rows), *plots], within)


def spruce_and_igi(effort: Effort) -> Measured:
    paired, searches = (outcomes(method, effort)[CAPACITY_BPS / 1e6] for method in ("spruce", "igi"))
    runs = [each.pairs for each in paired if each.pairs]
    counts = sampling.counts_up_to(len(runs[0].gap_in_s))
    means = np.array([sampling.running_mean(sampling.spruce_samples(each, CAPACITY_BPS), counts) for each in runs])
    errors = means / np.array([[each.unprobed_spare_bps] for each in runs]) - 1
    loads = np.array([igi_load(train, CAPACITY_BPS) for train in searches[0].trains])
    steps = 100 * np.abs((1 - loads) / (1 - searches[0].load) - 1)
    trains, last = np.arange(len(steps)) + 1, signed(searches, "igi")
    printed = {"spruce": 27, "igi": PRINTED["igi"][1.5]}
    rows = [
        [f"`{name}`", f"{printed[name]}%", scores.spread(list(found), len(found))]
        for name, found in (("spruce", errors[:, -1]), ("igi", last))
    ]
    by_train = {"First run": Series(trains, steps), "Paper, at the end": Series(trains, printed["igi"], "dashed")}
    shows = (
        Table("The error at the end", ["Method", "Paper", "Here"], rows),
        plot("(a) Spruce", "Pairs", "Error (%)", _error_series(counts, errors, printed["spruce"])),
        plot("(b) IGI, if it stopped at each train", "Trains", "Error (%)", by_train),
    )
    final = np.abs(errors[:, -1]).mean()
    worse = np.abs(last).sum() > 2 * final * len(last)
    return Measured(shows, alike(errors[:, -1], printed["spruce"]) and bool(worse))
