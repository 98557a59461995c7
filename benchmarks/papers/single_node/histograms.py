"""Figures 3 to 6: where the gaps of pairs and trains lie on one link."""

from collections.abc import Sequence

import altair as alt
import numpy as np

from benchmarks.papers.page.plots import Series, plot
from benchmarks.papers.results import Effort, Measured, Table
from benchmarks.papers.single_node.network import NS_QUEUE, Link
from benchmarks.papers.single_node.sampling import (
    BITS,
    CAPACITY_BPS,
    DELTA_S,
    Probing,
    Sampled,
    counts_up_to,
    running_mean,
    samples,
)
from bwtrace.tables.arrays import Floats

_PROBING_BPS = 500e3
_SPARSE_BPS = 100e3  # the link has room for this beside every load here
_CLOSE = (0.75,)  # 6 ms; by equation 8, the paper's means of 11.7 and 11.9 ms need about this spacing
_BIN_MS, _WIDEST_MS = 0.5, 30
_SAME_MEAN = 0.05
_LIGHT_CBR, _HEAVY_CBR = Link(CAPACITY_BPS, 1e6, NS_QUEUE, 500), Link(CAPACITY_BPS, 1.3e6, NS_QUEUE, 300)


def _pooled_ms(runs: Sequence[Sampled]) -> Floats:
    return 1e3 * np.concatenate([run.gap_out_s for run in runs])


def _histogram(gaps_ms: Floats) -> Series:
    """The link's own gap lies in the middle of a bin."""
    counts, edges = np.histogram(gaps_ms, np.arange(_BIN_MS / 2, _WIDEST_MS, _BIN_MS))
    return Series(edges[:-1], 100 * counts / len(gaps_ms), "steps")


def _plotted(title: str, gaps_ms: dict[str, Floats]) -> alt.LayerChart:
    return plot(title, "Gap out (ms)", "Share (%)", {name: _histogram(gaps) for name, gaps in gaps_ms.items()})


def _expected_ms(runs: Sequence[Sampled]) -> float:
    """Equation 8, with the load that the link carried."""
    return 1e3 * float(np.mean([DELTA_S + run.gap_in_s.mean() * (1 - run.spare_bps / CAPACITY_BPS) for run in runs]))


def _undisturbed(gaps_ms: Floats) -> float:
    return float(np.mean(np.abs(gaps_ms - 1e3 * DELTA_S) < _BIN_MS / 2))


def _tallest_ms(gaps_ms: Floats) -> float:
    histogram = _histogram(gaps_ms)
    return float(np.asarray(histogram.x)[np.argmax(histogram.y)] + _BIN_MS / 2)


def _pairs(cases: dict[str, tuple[Probing, float]], effort: Effort) -> tuple[Table, dict[str, Floats], dict[str, bool]]:
    """`cases` have the paper's mean in ms. Gives the gaps of each, and whether its mean is the paper's."""
    found = dict(zip(cases, samples([probing for probing, _ in cases.values()], effort.seeds(10)), strict=True))
    gaps = {name: _pooled_ms(runs) for name, runs in found.items()}
    rows = [
        [
            name,
            f"{(CAPACITY_BPS - np.mean([run.spare_bps for run in found[name]])) / 1e3:.0f} kb/s",
            *(f"{ms:.1f}" for ms in (printed, gaps[name].mean(), _expected_ms(found[name]), _tallest_ms(gaps[name]))),
            f"{_undisturbed(gaps[name]):.1%}",
        ]
        for name, (_, printed) in cases.items()
    ]
    header = ["Cross traffic", "Carried", "Mean: paper", "here", "Equation 8", "Tallest peak", "Pairs at 8 ms"]
    same = {name: abs(gaps[name].mean() / printed - 1) < _SAME_MEAN for name, (_, printed) in cases.items()}
    return Table("The gaps out, in ms", header, rows), gaps, same


def beside_cbr(effort: Effort) -> Measured:
    count = effort.either(1000, 100)
    light = Probing((_LIGHT_CBR,), count, _CLOSE, mean_bps=_PROBING_BPS)
    cases = {
        "1 Mb/s": (light, 11.7),
        "1.3 Mb/s": (Probing((_HEAVY_CBR,), count, mean_bps=_PROBING_BPS), 14.5),
        "1 Mb/s, flows in turn": (light._replace(links=(_LIGHT_CBR._replace(staggered=True),)), 11.7),
    }
    table, gaps, same = _pairs(cases, effort)
    agrees = all(same[name] and not _undisturbed(gaps[name]) for name in ("1 Mb/s", "1.3 Mb/s"))
    return Measured([table, *(_plotted(f"Beside CBR at {name}", {name: gaps[name]}) for name in gaps)], agrees)


def beside_tcp(effort: Effort) -> Measured:
    count = effort.either(1000, 100)
    cases = {
        f"{load / 1e3:.0f} kb/s": (Probing((Link(CAPACITY_BPS, load),), count), printed)
        for load, printed in ((750e3, 12.2), (1e6, 13.3))
    }
    judged = list(cases)
    standing = Probing((Link(CAPACITY_BPS, 2 * CAPACITY_BPS),), count, mean_bps=750e3)
    cases["750 kb/s, standing queue"] = (standing, 12.2)
    cases["750 kb/s, queue, periodic pairs"] = (standing._replace(periodic=True), 12.2)
    table, gaps, same = _pairs(cases, effort)
    agrees = all(
        same[name] and 0 < _undisturbed(gaps[name]) < 0.5 and _tallest_ms(gaps[name]) > 1e3 * DELTA_S for name in judged
    )
    plots = [_plotted(f"Beside TCP at {name}", {name: gaps[name]}) for name in gaps]
    return Measured([table, *plots], agrees)


def mean_gap(effort: Effort) -> Measured:
    count, printed_bps = effort.either(5000, 100), 1010e3
    (runs,) = samples([Probing((Link(CAPACITY_BPS, 1e6),), count, _CLOSE)], effort.seeds(3))
    counts = counts_up_to(count)
    means = np.array([running_mean(run.gap_out_s, counts) for run in runs])
    errors = {f"Run {k + 1}": Series(counts, (CAPACITY_BPS - BITS / mean) / 1e3) for k, mean in enumerate(means)}
    gaps = {f"Run {k + 1}": Series(counts, 1e3 * mean) for k, mean in enumerate(means)}
    errors["Paper"] = Series(counts, (CAPACITY_BPS - printed_bps) / 1e3, "dashed")
    gaps["Equation 8"] = Series(counts, _expected_ms(runs), "dashed")
    last = means[:, -1]
    rows = [
        ["Mean gap", "11.9 ms", f"{1e3 * last.mean():.1f} ms"],
        ["Capacity from it", "1010 kb/s", f"{np.mean(BITS / last) / 1e3:.0f} kb/s"],
    ]
    shows = (
        Table(f"After {count:,} pairs", ["", "Paper", "Here"], rows),
        plot("(a) The capacity from the mean gap", "Pairs", "Error (kb/s)", errors),
        plot("(b) The mean gap", "Pairs", "Gap out (ms)", gaps),
    )
    return Measured(shows, bool(np.all(np.abs(BITS / last / printed_bps - 1) < _SAME_MEAN)))


def longer_trains(effort: Effort) -> Measured:
    lengths, link = (2, 5, 10), Link(CAPACITY_BPS, _HEAVY_CBR.load_bps, cbr_size=_HEAVY_CBR.cbr_size)
    probings = [Probing((link,), effort.either(300, 20), length=k, mean_bps=_SPARSE_BPS) for k in lengths]
    found = samples(probings, effort.seeds(3))
    gaps = {f"{k} probes": _pooled_ms(runs) for k, runs in zip(lengths, found, strict=True)}
    expected = _expected_ms(found[0])
    rows = [[name, f"{ms.mean():.2f}", f"{expected:.2f}", f"{ms.std():.2f}"] for name, ms in gaps.items()]
    table = Table("A train's mean gap out, in ms", ["Train", "Mean", "Equation 12", "Standard deviation"], rows)
    narrower = np.all(np.diff([ms.std() for ms in gaps.values()]) < 0)
    centred = all(abs(ms.mean() / expected - 1) < _SAME_MEAN for ms in gaps.values())
    return Measured([table, _plotted("Beside CBR at 1.3 Mb/s", gaps)], bool(narrower and centred))
