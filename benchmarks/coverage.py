"""How often the headline intervals cover the truth, over random scenarios: `coverage [COUNT [FIRST_SEED]]`."""

import sys

import polars as pl

from benchmarks.random_paths import random_scenario
from benchmarks.report import evidence_of, on_all_cores, print_markdown
from bwtrace.jobs.simulation import run_scenario
from bwtrace.verdict.headlines import verdict
from bwtrace.verdict.series import allowing_for_change

_ROUNDING = 1e-4


def outcomes(seed: int) -> list[dict[str, object]]:
    """For each headline answer: by what share it misses the truth, and how far off its value is."""
    scenario = random_scenario(seed)
    path = run_scenario(scenario)
    truth = path.truth()
    given = truth["tight_capacity_bps"] if scenario.probes.pattern == "pairs-at-capacity" else None
    evidence, rows = evidence_of(path, given), []
    for metric, answer in allowing_for_change(evidence, verdict(evidence)).items():
        true = truth[f"{metric}_bps"]
        miss = max((answer.low_bps or 0) / true - 1, true / (answer.high_bps or true) - 1, 0.0)
        off = abs(answer.value_bps / true - 1) if answer.value_bps else None
        rows.append(
            {
                "seed": seed,
                "pattern": scenario.probes.pattern,
                "metric": metric,
                "kind": answer.kind,
                "miss": miss,
                "off": off,
            }
        )
    return rows


def summary(rows: pl.DataFrame, name: str) -> list[object]:
    estimates, bounds = rows.filter(kind="estimate"), rows.filter(kind="bounds")
    said = pl.concat([estimates, bounds])

    def covering(part: pl.DataFrame) -> str:
        return f"{(part['miss'] <= _ROUNDING).sum() / part.height:.1%} of {part.height}" if part.height else "none"

    off = f"{estimates.select(pl.col('off').median()).item():.1%}" if estimates.height else ""
    gross = f"{(said['miss'] > 0.1).sum() / max(said.height, 1):.1%}"
    return [name, covering(estimates), off, covering(bounds), rows.height - said.height, gross]


def main(count: int = 500, first_seed: int = 0) -> None:
    found = on_all_cores(outcomes, range(first_seed, first_seed + count))
    rows = pl.DataFrame([row for each in found for row in each], infer_schema_length=None)
    header = ["", "Estimates that cover", "Median error", "Bounds that cover", "Unknown", "Miss by over 10%"]
    metrics = [
        summary(rows.filter(metric=metric), f"`{metric}`") for metric in rows["metric"].unique(maintain_order=True)
    ]
    print_markdown(f"{count} scenarios", header, [summary(rows, "All"), *metrics])
    available = rows.filter(metric="available")
    patterns = [summary(available.filter(pattern=name), name) for name in sorted(set(rows["pattern"]))]
    print_markdown("Available bandwidth by pattern", header, patterns)
    print("\nMissed by over 10%:", rows.filter(pl.col("miss") > 0.1).select("seed", "pattern", "metric", "kind").rows())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
