"""`bwtrace probe` through the kernel's shapers and a policer: `shapers TC_LAB [RUNS]`, as root.

TC_LAB is a script that makes the namespaces NAME-snd and NAME-rcv on `up NAME KIND MBPS BURST_BYTES`.
"""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.lab import RECEIVER, listening_lab, probe
from benchmarks.report import print_markdown
from bwtrace.tables.units import format_bytes

_ETHERNET = 1500 / 1514  # tbf and htb count its header


class Line(NamedTuple):
    settings: str
    kind: str
    rate_bps: float

    def error(self, path: dict[str, Any]) -> float:
        """The larger of the available bandwidth's and the capacity's."""
        return float(
            max(abs((path[metric]["value_bps"] or np.inf) / self.rate_bps - 1) for metric in ("available", "capacity"))
        )

    def is_right(self, path: dict[str, Any]) -> bool:
        return bool(path["bottleneck"]["kind"] == self.kind and self.error(path) <= 0.1)


LINES = (
    Line("htb 20 15000", "shaper", 20e6 * _ETHERNET),
    Line("tbf 20 500000", "shaper", 20e6 * _ETHERNET),
    Line("police 10 10000", "policer", 10e6),
)


def main(script: str, runs: str = "10") -> None:
    rows = []
    for line in LINES:
        with listening_lab(Path(script), line.settings) as at_sender:
            found = [probe(at_sender, RECEIVER) for _ in range(int(runs))]
        rows.append(
            [
                f"`{line.settings}`",
                f"{sum(map(line.is_right, found))} of {runs}",
                f"{max(map(line.error, found)):.1%}",
                format_bytes(np.median([path["bottleneck"]["burst_bytes"] or 0 for path in found])),
                f"{max(path['seconds'] for path in found):.1f} s",
                f"{max(path['bytes'] for path in found) / 1e6:.2f} MB",
            ]
        )
    header = ["Line", "Named and within 10%", "Worst error", "Burst found", "Longest", "Most sent"]
    print_markdown(f"{runs} runs on each line", header, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
