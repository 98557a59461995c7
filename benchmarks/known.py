"""The answers on recorded traces whose truth is known: `known PATTERN...`, with a row for each pattern of folders.

Each folder has a `truth.json` as `simulate` writes it, or with several `runs` that each have their `args`.
"""

import json
import sys
from glob import glob
from pathlib import Path

import polars as pl

import bwtrace
from benchmarks.report import on_all_cores, print_markdown

_TRUTH_ERROR = 0.01  # of the capacity; no real link or traffic keeps its set rate better
_HEADER = ["Traces", "Runs", "Estimates", "Median error", "Worst error", "Ranges that hold the truth", "Misses"]


def outcomes(folder: Path) -> list[dict[str, object]]:
    truth, rows = json.loads((folder / "truth.json").read_text()), list[dict[str, object]]()
    for run in truth.get("runs", {"": truth}).values():
        received, *options = run["args"]
        sent = folder / options[options.index("--sent") + 1] if "--sent" in options else None
        paths = bwtrace.analyze(folder / received, sent=sent).paths
        path = next(path for path in paths if path.src == truth["src"])
        for metric in ("available", "capacity"):
            if (true := truth.get(f"{metric}_bps")) is not None:
                answer, doubt = getattr(path, metric), _TRUTH_ERROR * truth["capacity_bps"]
                miss = max((answer.low_bps or 0) - true - doubt, true - doubt - (answer.high_bps or true), 0.0)
                off = answer.value_bps and abs(answer.value_bps / max(true, doubt) - 1)
                rows.append({"metric": metric, "kind": answer.kind, "miss": miss / max(true, doubt), "off": off})
    return rows


def _summary(title: str, rows: pl.DataFrame) -> list[object]:
    given, errors = rows.filter(pl.col("kind") != "unknown"), rows["off"].drop_nulls()
    sizes = [f"{size:.1%}" for size in (errors.median(), errors.max())] if len(errors) else ["", ""]  # type: ignore[str-bytes-safe]
    held = f"{(given['miss'] == 0).sum()} of {given.height}"
    return [title, rows.height, len(errors), *sizes, held, (rows["miss"] > 0.1).sum()]


def main(*patterns: str) -> None:
    found = {}
    for pattern in patterns:
        folders = [Path(name) for name in sorted(glob(pattern))]  # noqa: PTH207 (Path.glob takes no absolute pattern)
        rows = [row for each in on_all_cores(outcomes, folders) for row in each]
        found[pattern] = pl.DataFrame(rows, infer_schema_length=None)
    for metric in ("capacity", "available"):
        print_markdown(f"`{metric}`", _HEADER, (_summary(k, rows.filter(metric=metric)) for k, rows in found.items()))


if __name__ == "__main__":
    main(*sys.argv[1:])
