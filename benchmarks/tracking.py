"""Tracking a changing load every 10 s, by MoSeab's measure: `tracking [COUNT [FIRST_SEED]]`.

As in that paper's test the cross traffic is even, and loads are compared that differ by a sixth of the capacity
or more.
"""

import sys
from functools import partial
from itertools import combinations, product

import numpy as np

from benchmarks.papers.scores import by_case, spread
from benchmarks.report import print_markdown
from bwtrace.model.scenario import Scenario
from bwtrace.probing.registry import named
from bwtrace.probing.searches import own
from bwtrace.probing.simulated import SimulatedPath

_CAPACITY_BPS, _PERIOD_S = 10e6, 10.0
_PARAMETERS: dict[str, dict[str, int]] = {"moseab": {}, "bart": {"trains": 10}}  # about as many bytes a round each
CHANGES = {
    "steps": {"shape": "steps", "to": ["6M", "4M", "1M"], "every": "50s"},
    "ramp": {"shape": "ramp", "to": ["7M", "2M"], "every": "100s"},
    "sine": {"shape": "sine", "to": "7M", "every": "100s"},
}


def track(job: tuple[tuple[str, str], int], periods: int = 20) -> tuple[float, float]:
    """The mean error of changes, and of the answers themselves. The seed sets when in each period the search begins."""
    (change, search), seed = job
    cross = {"kind": "cbr", "rate": "2M", "sizes": 300, "change": CHANGES[change]}
    link = {"capacity": _CAPACITY_BPS, "delay": "10ms", "cross": cross}
    path = SimulatedPath(Scenario.model_validate({"seed": seed, "link": [link]}))
    start_s = path.ready_s + np.random.default_rng(seed).uniform(0, _PERIOD_S / 2)
    # The look for a token bucket, with which bwtrace's search begins to follow a path, is no part of tracking.
    measure = partial(own.search, path) if search == "bwtrace" else named(search).rounds(path, _PARAMETERS[search])
    last, found = None, []
    for period in range(periods):
        path.ready_s, already = max(path.ready_s, start_s + period * _PERIOD_S), path.probe_count
        last = measure(last)[0].value_bps
        sent = path.probes()["send_ns"]
        found.append((path.available_bps(sent[already], sent[-1])[0], last or 0.0))
    apart = [(a, b) for a, b in combinations(found, 2) if abs(a[0] - b[0]) >= _CAPACITY_BPS / 6]
    changes = np.mean([abs((a[1] - b[1]) / (a[0] - b[0]) - 1) for a, b in apart])
    return float(changes), float(np.mean([abs(answer / true - 1) for true, answer in found]))


def main(count: str = "10", first_seed: str = "0") -> None:
    cases, seeds = (
        list(product(CHANGES, ("bwtrace", *_PARAMETERS))),
        range(int(first_seed), int(first_seed) + int(count)),
    )
    rows = [
        [*case, *(spread(errors, len(runs)) for errors in zip(*runs, strict=True))]
        for case, runs in zip(cases, by_case(track, cases, seeds), strict=True)
    ]
    print_markdown("Tracking", ["Load", "Search", "Error of the changes", "Error of the answers"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
