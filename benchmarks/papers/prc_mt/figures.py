"""Figures 2 to 4: what the length of the trains does on one link."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from benchmarks.papers import scores
from benchmarks.papers.page.plots import Series, plot
from benchmarks.papers.prc_mt.runs import Job, errors_of, outcomes
from benchmarks.papers.prc_mt.testbed import ONE_LINK, ONE_LINK_MBPS, Testbed, recording
from benchmarks.papers.results import Effort, Measured, Table
from benchmarks.report import on_all_cores
from bwtrace.probing.train import Train
from bwtrace.tables.arrays import Floats

_CAPACITY, _AVAILABLE = ONE_LINK_MBPS
_FULL_SIZE, _SMALL_SIZE = 1500, 200
_PANELS = {_FULL_SIZE: (15, 60, 240), _SMALL_SIZE: (15, 60, 240, 480)}
_RATES_MBPS = np.arange(31.0, 98, 3)  # 61 is one of them
_ABOVE_MBPS = 68  # of Figure 4
_LENGTHS = (10, 15, 30, 60, 120, 240)
_TRAINS, _PAUSES_S = 100, (0.04, 0.06)  # the longest train's queue drains in 20 ms
_RATIO = "Rate in / rate out"


def _fluid(rates_mbps: Floats | float) -> Floats:
    return np.asarray(np.maximum(1, (_CAPACITY - _AVAILABLE + rates_mbps) / _CAPACITY))


def ratios(traffic: pl.DataFrame, effort: Effort, probes: tuple[int, int, Sequence[float]]) -> Floats:
    """The mean gap out over the gap in at each rate, for trains of one size and length."""
    size, length, rates_mbps = probes
    path, rng = Testbed(ONE_LINK).path(traffic, effort.first_seed), np.random.default_rng(effort.first_seed)
    rates = np.repeat(rates_mbps, effort.either(_TRAINS, 2))
    sent = path.send_all([Train.steady(rate * 1e6, length, size, rng.uniform(*_PAUSES_S)) for rate in rates])
    took, lasted = (np.ptp(sent[t].to_numpy().reshape(len(rates_mbps), -1, length), 2) for t in ("recv_ns", "send_ns"))
    return np.asarray(took.mean(1) / lasted.mean(1))


def figure_2(effort: Effort) -> Measured:
    fluid, plots, rows, agrees = _fluid(_RATES_MBPS), [], [], True
    for size, lengths in _PANELS.items():
        curves = on_all_cores(partial(ratios, recording(), effort), [(size, n, list(_RATES_MBPS)) for n in lengths])
        series = {f"{n} probes": Series(_RATES_MBPS, curve) for n, curve in zip(lengths, curves, strict=True)}
        series["fluid"] = Series(_RATES_MBPS, fluid, "dashed")
        plots.append(plot(f"Probes of {size} bytes", "Rate in (Mb/s)", _RATIO, series))
        above = [float(np.mean(curve - fluid)) for curve in curves]
        below_bend = [float(curve[_RATES_MBPS <= _AVAILABLE].max() - 1) for curve in curves]
        rows += [[size, n, f"{a:.2%}", f"{b:.2%}"] for n, a, b in zip(lengths, above, below_bend, strict=True)]
        agrees &= above == sorted(above, reverse=True) and above[-1] > 0 and below_bend[-1] < 0.015
    header = ["Bytes", "Probes", "Mean height above the fluid curve", f"Greatest ratio up to {_AVAILABLE} Mb/s, less 1"]
    return Measured([*plots, Table("How far the curves lie from the fluid one", header, rows)], agrees)


def _against_length(effort: Effort, testbed: Testbed) -> dict[str, dict[int, float]]:
    """PRC-MT's mean errors, over the runs that had a value."""
    lengths = effort.either(_LENGTHS, (10, 60, 120))
    done = outcomes(effort, (Job("prc-mt", testbed, (("length", n), ("size", _FULL_SIZE))) for n in lengths))
    return {
        metric: {
            n: 100 * float(np.mean(np.abs(errors_of(runs, "prc-mt", metric) or np.nan)))
            for n, runs in zip(lengths, done.values(), strict=True)
        }
        for metric in scores.METRICS
    }


def figure_3(effort: Effort) -> Measured:
    paper = {"available": {10: 28, 60: 2}, "tight_capacity": {10: 80, 120: 3}}
    ours, bursty = (_against_length(effort, Testbed(ONE_LINK, poisson=poisson)) for poisson in (False, True))
    plots, rows, agrees = [], [], True
    for metric, title in scores.METRICS.items():
        series = {
            name: Series(list(errors[metric]), list(errors[metric].values()), "points" if errors is paper else "marked")
            for name, errors in (("here", ours), ("beside Poisson traffic", bursty), ("paper", paper))
        }
        plots.append(plot(title, "Probes in a train", "Error (%)", series, log="x"))
        rows += [
            [title, n, f"{e}%", f"{ours[metric][n]:.1f}%", f"{bursty[metric][n]:.1f}%"]
            for n, e in paper[metric].items()
        ]
        short, long = paper[metric]
        agrees &= ours[metric][long] <= paper[metric][long] and ours[metric][short] >= paper[metric][short] / 2
    table = Table("PRC-MT's errors", ["", "Probes", "Paper", "Here", "Beside Poisson traffic"], rows)
    return Measured([*plots, table], agrees)


def figure_4(effort: Effort) -> Measured:
    probes = [(_FULL_SIZE, n, [_ABOVE_MBPS] * 10) for n in _LENGTHS]
    curve = np.mean(on_all_cores(partial(ratios, recording(), effort), probes), axis=1)
    excess = curve / _fluid(_ABOVE_MBPS) - 1
    series = {"here": Series(_LENGTHS, curve, "marked"), "fluid": Series(_LENGTHS, _fluid(_ABOVE_MBPS), "dashed")}
    chart = plot(f"Trains at {_ABOVE_MBPS} Mb/s", "Probes in a train", _RATIO, series)
    return Measured([chart], bool((np.diff(curve) < 0).all() and 0 < excess[-1] < 0.01))
