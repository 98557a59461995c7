"""How often the headline intervals cover the truth, over random scenarios: `coverage [COUNT [FIRST_SEED [fifo]]]`.

With `fifo`, all paths are chains of FIFO links.
"""

import sys

import numpy as np
import polars as pl

from benchmarks.random_paths import any_scenario, kind_of, random_scenario
from benchmarks.report import evidence_of, on_all_cores, print_markdown
from bwtrace.jobs.simulation import run_scenario
from bwtrace.model.scenario import Link, Scenario
from bwtrace.probing.simulated import SimulatedPath
from bwtrace.verdict.judge import judge

_ROUNDING = 1e-4
_PAST_EMPTY_BYTES = 15_000  # what must follow a bucket's emptying for a trace to show it
_NAMES = {"codel": "fifo", "parallel": "fifo", "slotted": "radio", "aggregating": "radio"}
_HEADER = ["", "Estimates that cover", "Median error", "Bounds that cover", "Unknown", "Miss by over 10%", "Misnamed"]


def outcomes(seed: int) -> list[dict[str, object]]:
    """On a chain of FIFO links."""
    return _outcomes(random_scenario(seed), "fifo")


def any_outcomes(seed: int) -> list[dict[str, object]]:
    return _outcomes(any_scenario(seed), kind_of(seed))


def _outcomes(scenario: Scenario, link_kind: str) -> list[dict[str, object]]:
    """For each headline answer: by what share it misses the truth, and how far off its value is."""
    path = run_scenario(scenario)
    truth, line = path.truth(), min(scenario.link, key=lambda link: link.capacity)
    given = truth["tight_capacity_bps"] if scenario.probes.pattern == "pairs-at-capacity" else None
    verdict, rows = judge(evidence_of(path, given)), []
    about = {
        "seed": scenario.seed,
        "link": link_kind,
        "pattern": scenario.probes.pattern,
        "misnamed": verdict.bottleneck.kind not in _right_names(line),
        "hidden": line.kind in ("shaper", "policer") and not _could_empty(path, line, truth["available_bps"]),
    }
    for metric, answer in verdict.answers.items():
        true = truth[f"{metric}_bps"]
        miss = max((answer.low_bps or 0) / true - 1, true / (answer.high_bps or true) - 1, 0.0)
        off = abs(answer.value_bps / true - 1) if answer.value_bps else None
        rows.append(about | {"metric": metric, "kind": answer.kind, "miss": miss, "off": off})
    return rows


def _right_names(line: Link) -> set[str]:
    """With no other flow, a fair queue is a FIFO, and a slotted radio is a FIFO that delivers on a tick."""
    alone = not line.cross and line.kind in ("fair", "slotted")
    return {"unknown", _NAMES.get(line.kind, line.kind), *["fifo"] * alone}


def _could_empty(path: SimulatedPath, line: Link, available_bps: float) -> bool:
    """From the probes as they were sent, and so whatever bwtrace makes of them."""
    probes = path.probes()
    earned = (probes["send_ns"] - probes["send_ns"][0]).to_numpy() / 8e9 * available_bps
    owed = np.cumsum(probes["size"].to_numpy(), dtype=float) - earned
    return bool((owed - np.minimum.accumulate(owed)).max() > line.burst + _PAST_EMPTY_BYTES)


def summary(rows: pl.DataFrame, name: str) -> list[object]:
    estimates, bounds = rows.filter(kind="estimate"), rows.filter(kind="bounds")
    said = pl.concat([estimates, bounds])

    def covering(part: pl.DataFrame) -> str:
        return f"{(part['miss'] <= _ROUNDING).sum() / part.height:.1%} of {part.height}" if part.height else "none"

    off = f"{estimates.select(pl.col('off').median()).item():.1%}" if estimates.height else ""
    gross = f"{(said['miss'] > 0.1).sum() / max(said.height, 1):.1%}"
    misnamed = f"{rows['misnamed'].sum() / max(rows.height, 1):.1%}"
    return [name, covering(estimates), off, covering(bounds), rows.height - said.height, gross, misnamed]


def _by(rows: pl.DataFrame, column: str) -> list[list[object]]:
    return [summary(rows.filter(pl.col(column) == name), f"`{name}`") for name in sorted(set(rows[column]))]


def main(count: str = "1000", first_seed: str = "0", only: str = "") -> None:
    seeds = range(int(first_seed), int(first_seed) + int(count))
    found = on_all_cores(outcomes if only == "fifo" else any_outcomes, seeds)
    every = pl.DataFrame([row for each in found for row in each], infer_schema_length=None)
    rows, hidden = every.filter(hidden=False), every.filter(hidden=True)
    long_trains = rows.filter(pl.col("pattern").is_in(["sweep", "stream"]))
    totals = [
        summary(every, "All paths"),
        summary(hidden, "Buckets that the probes could not empty"),
        summary(rows, "All other paths"),
        summary(long_trains, "Of those, sweeps and streams"),
    ]
    print_markdown(f"{count} scenarios", _HEADER, totals)
    for column in ("link", "metric", "pattern"):
        print_markdown(f"The other paths by {column}", _HEADER, _by(rows, column))
    print("\nMissed by over 10%:", rows.filter(pl.col("miss") > 0.1).select("seed", "link", "pattern", "metric").rows())


if __name__ == "__main__":
    main(*sys.argv[1:])
