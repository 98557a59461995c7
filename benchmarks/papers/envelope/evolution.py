"""Envelope's errors at the tight link as its trains add up, and as they lengthen."""

from collections.abc import Sequence

import numpy as np

from benchmarks.papers.envelope import phases
from benchmarks.papers.envelope.paths import Setting, Traffic
from benchmarks.papers.envelope.phases import METRICS, SMOOTHED, Trial, percent
from benchmarks.papers.page.plots import Series, plot
from benchmarks.papers.results import Effort, Measured, Table

_SETTLES = {"cbr": 0.05, "tcp": 0.10}
_MOSTLY = 0.75  # of the runs; the paper shows one
_LENGTHS = (20, 40, 60, 80, 100)
_BY_LENGTH = ({20: 60, 40: 13, 60: 6}, {20: 43, 60: 8})  # the errors that the paper's text gives
_NEAR = 1.25  # times the paper's error


def settling(traffic: Traffic, shown: Sequence[str], effort: Effort) -> Measured:
    """Figures 4 to 7. A few trains can give any value, so the curves are medians."""
    published, smoothed = phases.as_published(effort, traffic), phases.smoothed(effort, traffic)
    shown = [case for case in shown if case in published]
    usual, smooth = (
        {case: 100 * np.median(np.abs([run.by_trains for run in runs[case]]), axis=0) for case in shown}
        for runs in (published, smoothed)
    )
    trains = 1 + np.arange(phases.usual_trains(effort))
    charts = [
        plot(
            f"{name} of the tight link",
            "Trains at each spacing",
            "Median size of the error (%)",
            {f"Case {case}": Series(trains, usual[case][:, k]) for case in shown}
            | {f"{case}, {SMOOTHED[traffic]}": Series(trains, smooth[case][:, k], "dashed") for case in shown},
            y_range=(0, 50),
        )
        for k, name in enumerate(METRICS)
    ]
    within = {
        case: np.mean([np.abs(run.by_trains[-1]) <= _SETTLES[traffic] for run in published[case]], axis=0)
        for case in shown
    }
    table = Table(
        f"The median size of the errors after {trains[-1]} trains",
        ["Case", "", "As in the paper", f"Its runs within {_SETTLES[traffic]:.0%}", f"With {SMOOTHED[traffic]}"],
        [
            [case, name, percent(usual[case][-1, k]), f"{within[case][k]:.0%}", percent(smooth[case][-1, k])]
            for case in shown
            for k, name in enumerate(METRICS)
        ],
    )
    return Measured([*charts, table], all(shares.min() >= _MOSTLY for shares in within.values()))


def by_length(effort: Effort) -> Measured:
    """Figure 10."""
    lengths, setting = effort.either(_LENGTHS, (20, 60)), Setting("II", "tcp")
    trials = [Trial(setting, length, trains=phases.usual_trains(effort)) for length in lengths]
    sizes = np.array(
        [
            100 * np.median(np.abs([run.by_trains[-1] for run in runs]), axis=0)
            for runs in phases.repeated(effort, trials, 2 * phases.SEEDS)
        ]
    )
    charts = [
        plot(
            f"{name} of the tight link",
            "Probes in a train",
            "Median size of the error (%)",
            {
                "Here": Series(lengths, sizes[:, k], "marked"),
                "Paper": Series(list(paper), list(paper.values()), "points"),
            },
        )
        for k, (name, paper) in enumerate(zip(METRICS, _BY_LENGTH, strict=True))
    ]
    rows = [
        [length, *(percent(cell) for k in (0, 1) for cell in (_BY_LENGTH[k].get(length, np.nan), size[k]))]
        for length, size in zip(lengths, sizes, strict=True)
    ]
    table = Table(
        "The median size of the errors", ["Probes", "Capacity: paper", "here", "Available: paper", "here"], rows
    )
    short, long = sizes[lengths.index(20)], sizes[lengths.index(60)]
    agrees = all(long[k] < short[k] / 2 and long[k] <= _NEAR * _BY_LENGTH[k][60] for k in (0, 1))
    return Measured([*charts, table], agrees)
