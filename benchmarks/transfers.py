"""The answers on fresh TCP transfers: `transfers LABS NS3_PROGRAM FOLDER [COUNT [FIRST_SEED]]`, as root.

See `recordings.py` for the first two. FOLDER keeps the captures, and those that it has are not recorded again.
"""

import json
import sys
from pathlib import Path

import numpy as np
import polars as pl

import bwtrace
from benchmarks.recordings import Transfer, record
from benchmarks.report import on_all_cores, print_markdown

_NS3_LINKS = ("fifo", "fifo", "codel", "pie", "red", "fq_codel", "tbf", "wifi-g", "wifi-n", "lte")
_KINDS = {"htb": "shaper", "tbf": "shaper", "police": "policer", "fq_codel": "fair"}
_KINDS |= dict.fromkeys(("wifi-g", "wifi-n", "lte"), "radio")
_VIEWS = {
    "sender": ("sender.pcap", None),
    "receiver": ("receiver.pcap", None),
    "both": ("receiver.pcap", "sender.pcap"),
}
_TRUTH_ERROR = 0.01  # of the capacity; Poisson traffic keeps its mean rate only so well for a few seconds
_HEADER = ["", "Estimates", "Median error", "Estimates that cover", "Bounds that cover", "Miss by over 10%"]


def random_transfer(seed: int) -> Transfer:
    rng = np.random.default_rng([seed, 5])
    place = ("tc", "wire", "ns3")[seed % 3]
    link = str(rng.choice({"tc": ("htb", "htb", "tbf", "tbf", "police"), "wire": ("fifo",), "ns3": _NS3_LINKS}[place]))
    mbps, beside = round(10 ** rng.uniform(0.5, 1.7)), rng.choice(["idle", "loaded", "rivals"], p=[0.35, 0.45, 0.2])
    loaded = beside == "loaded" or (beside == "rivals" and place == "ns3")
    cross_mbps = 5.0 if _KINDS.get(link) == "radio" else round(mbps * rng.uniform(0.1, 0.6), 2)
    faster = mbps * (1.5, 2.5, 4)[seed // 3 % 3]
    return Transfer(
        place,
        link,
        mbps,
        cross_mbps if loaded else 0.0,
        int(rng.integers(1, 4)) if beside == "rivals" and not loaded else 0,
        str(rng.choice(["cubic", "bbr"] if place == "ns3" else ["cubic", "reno", "bbr"])),
        burst_bytes=int(10 ** rng.uniform(4.2, 5.7)),
        queue_packets=int(rng.choice([50, 100, 400])),
        seed=seed,
        second=(faster, round(faster * rng.uniform(0.2, 0.85), 1)) if place == "wire" and rng.random() < 0.5 else None,
    )


def recorded(seed: int, labs: Path, ns3_program: Path, folders: Path) -> Path:
    folder, transfer = folders / str(seed), random_transfer(seed)
    if not (folder / "truth.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        truth = record(transfer, labs, ns3_program, folder)
        (folder / "truth.json").write_text(json.dumps(transfer._asdict() | truth._asdict()))
    return folder


def outcomes(folder: Path) -> list[dict[str, object]]:
    truth, rows = json.loads((folder / "truth.json").read_text()), []
    loaded = truth["cross_mbps"] or truth["second"]
    beside = "other TCP flows" if truth["rivals"] else "Poisson traffic" if loaded else "nothing"
    right = {
        "unknown",
        _KINDS.get(truth["link"], "fifo"),
        *["fifo"] * (truth["link"] == "fq_codel" and beside == "nothing"),
    }
    for view, (trace, sent) in _VIEWS.items():
        paths = bwtrace.analyze(folder / trace, sent=sent and folder / sent).paths
        path = max(paths, key=lambda path: (path.observed.throughput_bps or 0) * (path.observed.duration_s or 0))
        about = {"seed": truth["seed"], "view": view, "beside": beside, "named": path.bottleneck.kind}
        for metric in ("capacity", "available"):
            answer, true = getattr(path, metric), truth[f"{metric}_bps"]
            slack = _TRUTH_ERROR * truth["capacity_bps"] * (metric == "available" and beside != "nothing")
            outside = max((answer.low_bps or 0) - true, true - (answer.high_bps or np.inf), slack) - slack
            off = answer.value_bps and abs(answer.value_bps - true) / (true or truth["capacity_bps"])
            found = {"metric": metric, "kind": answer.kind, "miss": outside / max(true, slack), "off": off}
            rows.append(about | found | {"misnamed": path.bottleneck.kind not in right})
    return rows


def summary(rows: pl.DataFrame, name: str) -> list[object]:
    estimates, bounds = rows.filter(kind="estimate"), rows.filter(kind="bounds")

    def covering(part: pl.DataFrame) -> str:
        return f"{(part['miss'] <= 0).sum()} of {part.height}"

    off = f"{estimates.select(pl.col('off').median()).item():.1%}" if estimates.height else ""
    share = f"{estimates.height / rows.height:.0%}"
    return [name, share, off, covering(estimates), covering(bounds), f"{(rows['miss'] > 0.1).sum()} of {rows.height}"]


def main(labs: str, ns3_program: str, folder: str, count: str = "120", first_seed: str = "0") -> None:
    places = [Path(name).resolve() for name in (labs, ns3_program, folder)]
    folders = [recorded(seed, *places) for seed in range(int(first_seed), int(first_seed) + int(count))]
    every = pl.DataFrame([row for rows in on_all_cores(outcomes, folders) for row in rows], infer_schema_length=None)
    for metric in ("capacity", "available"):
        rows = every.filter(metric=metric)
        lines = [summary(rows, "All")]
        lines += [summary(rows.filter(view=view), f"Captured at: {view}") for view in _VIEWS]
        lines += [summary(rows.filter(beside=beside), f"Beside {beside}") for beside in sorted(set(rows["beside"]))]
        print_markdown(f"`{metric}`, on {count} transfers", _HEADER, lines)
    named = rows.filter(pl.col("named") != "unknown")
    print(
        f"\nThe bottleneck is named in {named.height} of {rows.height} runs, and wrongly in {named['misnamed'].sum()}."
    )
    print("Missed by over 10%:", every.filter(pl.col("miss") > 0.1).select("seed", "view", "metric").rows())


if __name__ == "__main__":
    main(*sys.argv[1:])
