"""Figures 10, 12 and 13: pairs sent far apart, and the two-spacing estimator on two busy links."""

import numpy as np

from benchmarks.papers.page.plots import Series, plot
from benchmarks.papers.results import Effort, Measured, Table
from benchmarks.papers.single_node.network import Link
from benchmarks.papers.single_node.sampling import (
    BITS,
    CAPACITY_BPS,
    DELTA_S,
    TWO_SPACINGS,
    Probing,
    busy,
    counts_up_to,
    running_link,
    samples,
)
from bwtrace.tables.arrays import Floats

_MET = 0.1  # two curves this close lie together in a plot
_RIGHT = 0.05


def wide_pairs(effort: Effort) -> Measured:
    spacings_ms = effort.either([4, 8, 16, 24, 32, 40, 60, 80, 100, 140], [8, 40, 100])
    cases = {"CBR": (busy(cbr=True), 40), "TCP": (busy(), 100)}
    probings = [
        Probing((link,), effort.either(300, 20), (ms / 1e3 / DELTA_S,))
        for link, _ in cases.values()
        for ms in spacings_ms
    ]
    found = np.array([np.mean([run.gap_out_s.mean() for run in runs]) for runs in samples(probings, effort.seeds(2))])
    means_ms = dict(zip(cases, 1e3 * found.reshape(len(cases), -1), strict=True))
    rows = [[ms, *(f"{means[k]:.1f}" for means in means_ms.values())] for k, ms in enumerate(spacings_ms)]
    series = {name: Series(spacings_ms, means, "marked") for name, means in means_ms.items()}
    series["Gap in"] = Series(spacings_ms, spacings_ms, "dashed")
    met = all(
        np.all((np.abs(means_ms[name] / spacings_ms - 1) < _MET)[np.array(spacings_ms) >= from_ms])
        and means_ms[name][0] > (1 + _MET) * spacings_ms[0]
        for name, (_, from_ms) in cases.items()
    )
    table = Table("The mean gap out, in ms", ["Gap in", *cases], rows)
    return Measured([table, plot("On a link that is 85% busy", "Gap in (ms)", "Mean gap out (ms)", series)], met)


def _capacities(paths: list[tuple[Link, ...]], effort: Effort) -> tuple[Floats, Floats]:
    """Numbers of pairs, and the estimate after each, by path and run."""
    count = effort.either(4000, 100)
    found, counts = (
        samples([Probing(path, count, TWO_SPACINGS) for path in paths], effort.seeds(2)),
        counts_up_to(count),
    )
    return counts, np.array([[running_link(run, counts)[0] for run in runs] for runs in found])


def transmission_delay(effort: Effort) -> Measured:
    counts, capacities = _capacities([(busy(),), (busy(1.8e6), busy())], effort)
    delays_ms = dict(zip(("One busy link", "Two busy links"), 1e3 * BITS / capacities, strict=True))
    rows = [[name, ", ".join(f"{ms:.2f}" for ms in runs[:, -1])] for name, runs in delays_ms.items()]
    series = {name: Series(counts, runs[0]) for name, runs in delays_ms.items()}
    series["True"] = Series(counts, 1e3 * DELTA_S, "dashed")
    one, two = (np.abs(runs[:, -1] / 1e3 / DELTA_S - 1) for runs in delays_ms.values())
    shows = (
        Table(f"A probe's time on the link after {counts[-1]:,.0f} pairs; it is 8 ms", ["Path", "Each run (ms)"], rows),
        plot("Equation 24, first run", "Pairs", "A probe's time on the link (ms)", series),
    )
    return Measured(shows, bool(one.max() < _RIGHT and two.min() > 2 * _RIGHT))


def load_on_two_links(effort: Effort) -> Measured:
    loads = effort.either([0.5e6, 0.75e6, 1e6, 1.2e6], [0.5e6, 1.2e6])
    counts, capacities = _capacities([(Link(2e6, load), Link(CAPACITY_BPS, load)) for load in loads], effort)
    means = {f"{load / 1e3:.0f} kb/s": mean for load, mean in zip(loads, capacities.mean(axis=1), strict=True)}
    rows = [[name, f"{mean[-1] / 1e6:.2f}"] for name, mean in means.items()]
    series = {name: Series(counts, mean / 1e6) for name, mean in means.items()}
    series["True"] = Series(counts, CAPACITY_BPS / 1e6, "dashed")
    last = [mean[-1] for mean in means.values()]
    shows = (
        Table(f"The capacity after {counts[-1]:,.0f} pairs; it is 1.5 Mb/s", ["Load on each link", "Mb/s"], rows),
        plot("Equation 27, mean of the runs", "Pairs", "Capacity (Mb/s)", series),
    )
    return Measured(shows, bool(last[0] < (1 - 2 * _RIGHT) * CAPACITY_BPS and np.all(np.diff(last) < 0)))
