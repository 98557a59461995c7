"""Tracking a changing load every 10 s, by MoSeab's measure: the error of each change in the answer.

As in that paper's test the cross traffic is even, and loads are compared that differ by a sixth of the capacity
or more.
"""

from itertools import combinations

import numpy as np

from benchmarks.report import on_all_cores, print_markdown
from bwtrace.model.scenario import Scenario
from bwtrace.probing.searches import moseab, own
from bwtrace.probing.searches.prober import Prober
from bwtrace.probing.simulated import SimulatedPath

_CAPACITY_BPS, _PERIOD_S = 10e6, 10.0
CHANGES = {
    "steps": {"shape": "steps", "to": ["6M", "4M", "1M"], "every": "50s"},
    "ramp": {"shape": "ramp", "to": ["7M", "2M"], "every": "100s"},
    "sine": {"shape": "sine", "to": "7M", "every": "100s"},
}


def track(case: tuple[str, str], periods: int = 20) -> tuple[float, float]:
    """The mean error of changes, and of the answers themselves."""
    method, change = case
    cross = {"kind": "cbr", "rate": "2M", "sizes": 300, "change": CHANGES[change]}
    path = SimulatedPath(
        Scenario.model_validate({"link": [{"capacity": _CAPACITY_BPS, "delay": "10ms", "cross": cross}]})
    )
    tracker, start_s, last, found = moseab.Tracker(path), path.ready_s, None, []
    for period in range(periods):
        path.ready_s = max(path.ready_s, start_s + period * _PERIOD_S)
        already, tracker.prober = path.probes().height if period else 0, Prober(path)
        last = (tracker.measure() if method == "moseab" else own.search(path, start_bps=last))[0].value_bps
        sent = path.probes()["send_ns"]
        found.append((path.available_bps(sent[already], sent[-1])[0], last or 0.0))
    apart = [(a, b) for a, b in combinations(found, 2) if abs(a[0] - b[0]) >= _CAPACITY_BPS / 6]
    changes = np.mean([abs((a[1] - b[1]) / (a[0] - b[0]) - 1) for a, b in apart])
    return float(changes), float(np.mean([abs(answer / true - 1) for true, answer in found]))


if __name__ == "__main__":
    cases = [(method, change) for change in CHANGES for method in ("bwtrace", "moseab")]
    cells = [" / ".join(f"{error:.1%}" for error in errors) for errors in on_all_cores(track, cases)]
    rows = [[change, *cells[2 * k : 2 * k + 2]] for k, change in enumerate(CHANGES)]
    print_markdown("Error of the changes / of the answers", ["Load", "bwtrace's search", "MoSeab's"], rows)
