"""Plots every estimator's error against the interrupt delay: `coalescence PLOT.png`.

Each method gets the pattern that it was made for, across one simulated 100 Mb/s link with 40 Mb/s of Poisson
traffic, replayed behind a card of the timer model.
"""

import sys
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.report import simulate
from bwtrace.jobs.replay import against_delay
from bwtrace.output.terminal.delay_table import by_method
from bwtrace.passes.paths import TimedPath
from bwtrace.probing.simulated import RECEIVER, SENDER
from bwtrace.stages.interrupts import Card
from bwtrace.tables.answer import OWN

DELAYS_US = (0, 83, 125, 250, 500, 1000)
_LINK = {"capacity": "100M", "cross": {"rate": "40M"}}
_RATES = list(np.arange(20e6, 125e6, 4e6))
_PANELS: list[tuple[str, dict[str, Any], str, tuple[str, ...]]] = [
    ("Trains of 200 × 1500 B", {"rates": _RATES}, "available", ("curve-fit", "prc-mt", "moseab", "ptr", "igi")),
    (
        "Streams of 100 × 300 B",
        {"rates": _RATES, "length": 100, "size": 300, "repeats": 12},
        "available",
        ("pathload", "imr-pathload"),
    ),
    ("Pairs at many rates", {"pattern": "pairs"}, "available", ("queue-fit", "topp", "spruce", "two-spacing")),
    ("Chirps", {"pattern": "chirps"}, "available", ("pathchirp", "delphi")),
    ("Envelopes", {"pattern": "envelope"}, "available", ("hop-fit", "envelope")),
    ("Back-to-back pairs: capacity", {"pattern": "back-to-back"}, "capacity", ("least-gap", "pathrate", "capprobe")),
]


def main(plot: str) -> None:
    figure, panels = plt.subplots(2, 3, figsize=(13, 7), sharex=True, sharey=True, layout="constrained")
    for axes, (title, probes, metric, methods) in zip(panels.flat, _PANELS, strict=True):
        path = simulate(link=[_LINK], probes=probes)
        cards, true = [Card(delay / 1e6) for delay in DELAYS_US], path.truth()[f"{metric}_bps"]
        runs = against_delay([TimedPath.sent(path.probes(), SENDER, RECEIVER)], cards, "receiver", 100e6)
        for (measured, method), answers in by_method(runs).items():
            if measured == metric and (method == OWN or (method.startswith(methods) and "hop " not in method)):
                errors = [
                    100 * (answer.value_bps / true - 1) if answer and answer.value_bps else np.nan for answer in answers
                ]
                style: dict[str, Any] = {"color": "black", "linewidth": 4, "alpha": 0.35} if method == OWN else {}
                axes.plot(
                    np.clip(errors, -100, 100), marker="o", label="headline" if method == OWN else method, **style
                )
        axes.set(title=title, ylim=(-108, 108), xticks=range(len(DELAYS_US)), xticklabels=DELAYS_US)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8, loc="best")
    figure.supxlabel("Interrupt delay (µs). Where a line ends, the method gives no number.")
    figure.supylabel("Error (%), cut off at 100")
    figure.savefig(plot, dpi=85)


if __name__ == "__main__":
    main(sys.argv[1])
