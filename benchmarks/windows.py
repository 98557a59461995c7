"""The answers for windows while a load steps, ramps or holds: `windows [COUNT [FIRST_SEED]]`.

A sweep up to the capacity probes a link of 50 Mb/s for 96 s. Steps come every 16 s, to random levels between 30% and
90% spare. A window is steady if no step falls into it.
"""

import sys
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from benchmarks.report import evidence_of, on_all_cores, print_markdown, simulate
from bwtrace.probing.simulated import EPOCH_S
from bwtrace.verdict.judge import judge
from bwtrace.verdict.series.windows import series

_CAPACITY_BPS, _LEVEL_S, _LEVELS = 50e6, 16.0, 6
_SPARE = 0.3, 0.9
_ROUND_S = 7.0  # about how long the sweep's 20 trains take
LOADS: dict[str, dict[str, Any]] = {
    "Steps, Poisson": {"kind": "poisson", "shape": "steps"},
    "Steps, even": {"kind": "cbr", "shape": "steps"},
    "Steps, Pareto": {"kind": "pareto", "shape": "steps"},
    "Ramps, Poisson": {"kind": "poisson", "shape": "ramp"},
}
WINDOWS_S = (2.0, 8.0)


def outcomes(job: tuple[str, int], levels: int = _LEVELS) -> list[dict[str, Any]]:
    name, seed = job
    first, *later = _CAPACITY_BPS * (1 - np.random.default_rng(seed).uniform(*_SPARE, levels))
    change = {"shape": LOADS[name]["shape"], "to": later, "every": _LEVEL_S}
    link = {"capacity": _CAPACITY_BPS, "cross": {"kind": LOADS[name]["kind"], "rate": first, "change": change}}
    rates, rounds = list(np.linspace(0.05, 1, 20) * _CAPACITY_BPS), round(levels * _LEVEL_S / _ROUND_S)
    path = simulate(seed=seed, link=[link], probes={"rates": rates, "length": 150, "repeats": rounds})
    evidence, sent, rows = evidence_of(path), path.probes()["send_ns"], []
    headlines = judge(evidence).answers
    steps_s = EPOCH_S + path.changes_from_s + _LEVEL_S * np.arange(1, levels if change["shape"] == "steps" else 0)
    for window_s in WINDOWS_S:
        for window in series(evidence, window_s, headlines):
            start_ns, end_ns = max(round(window.start_s * 1e9), sent[0]), min(round(window.end_s * 1e9), sent[-1])
            if end_ns - start_ns < window_s * 1e9 / 2:
                continue
            true = path.available_bps(start_ns, end_ns)[0]
            rows.append(
                {
                    "load": name,
                    "seed": seed,
                    "window_s": window_s,
                    "steady": not ((window.start_s < steps_s) & (steps_s < window.end_s)).any(),
                    "error": abs(window.value_bps / true - 1) if window.value_bps else None,
                    "covers": bool((window.low_bps or 0) * 0.999 <= true <= (window.high_bps or np.inf) * 1.001),
                }
            )
    return rows


def main(count: str = "10", first_seed: str = "0") -> None:
    jobs = product(LOADS, range(int(first_seed), int(first_seed) + int(count)))
    every = pl.DataFrame([row for each in on_all_cores(outcomes, jobs) for row in each], infer_schema_length=None)
    rows = []
    for (name, window_s), windows in every.group_by("load", "window_s", maintain_order=True):
        steady = windows.filter("steady")
        errors = 100 * steady.group_by("seed").agg(pl.mean("error"))["error"].to_numpy()
        counted, error = f"{steady['error'].count()} of {steady.height}", f"{errors.mean():.1f} ± {errors.std():.1f}%"
        rows.append([name, f"{window_s:g} s", counted, error, f"{windows['covers'].to_numpy().mean():.1%}"])
    header = ["Load", "Window", "Steady windows with an estimate", "Their mean error", "All windows that cover"]
    print_markdown("Windows", header, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
