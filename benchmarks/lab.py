"""`bwtrace probe` across real Linux hosts: `lab LAB [RUNS]`, as root. See sample_traces/record.sh for LAB."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.report import print_markdown

PATHS = ("50:30 100:20", "100:76 60:10", "20:8")
RECEIVER = "10.77.2.2"
BWTRACE = str(Path(sys.executable).with_name("bwtrace"))


@contextmanager
def listening_lab(script: Path, links: str) -> Iterator[list[str]]:
    """Yields the start of a command that runs at the sender."""
    name = f"bw{os.getpid()}"
    try:
        subprocess.run(["bash", script, "up", name, *links.split()], check=True)
        with subprocess.Popen(
            ["ip", "netns", "exec", f"{name}-rcv", BWTRACE, "listen"], stderr=subprocess.PIPE
        ) as listener:
            try:
                assert listener.stderr and b"listening" in listener.stderr.readline()
                yield ["ip", "netns", "exec", f"{name}-snd"]
            finally:
                listener.terminate()
    finally:
        subprocess.run(["bash", script, "down", name], check=True)


def probe(at_sender: list[str], *arguments: str) -> dict[str, Any]:
    """The path's answer, with the seconds that the command took and the bytes that it sent."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [*at_sender, BWTRACE, "probe", *arguments, "--json", "--out", folder]
        shown = subprocess.run(command, capture_output=True, check=True, timeout=90)
        cost = {
            "seconds": time.perf_counter() - start,
            "bytes": pl.read_parquet(f"{folder}/probes.parquet")["size"].sum(),
        }
    return dict(json.loads(shown.stdout)["paths"][0]) | cost


def main(script: str, runs: str = "10") -> None:
    rows = []
    for links in PATHS:
        true = min(float(link.split(":")[0]) - float(link.split(":")[1]) for link in links.split()) * 1e6
        with listening_lab(Path(script), links) as at_sender:
            found = [probe(at_sender, RECEIVER) for _ in range(int(runs))]
        answers = [run["available"] for run in found]
        errors = [abs((answer["value_bps"] or np.inf) / true - 1) for answer in answers]
        covering = sum((answer["low_bps"] or 0) <= true <= (answer["high_bps"] or true) for answer in answers)
        seconds, sent = (max(run[cost] for run in found) for cost in ("seconds", "bytes"))
        rows.append(
            [
                f"`{links}`",
                f"{np.median(errors):.1%}",
                f"{max(errors):.1%}",
                f"{covering} of {runs}",
                f"{seconds:.1f} s",
                f"{sent / 1e6:.2f} MB",
            ]
        )
    header = ["Links (capacity:load, Mb/s)", "Median error", "Worst", "Intervals that cover", "Longest", "Most sent"]
    print_markdown(f"{runs} runs on each path", header, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
