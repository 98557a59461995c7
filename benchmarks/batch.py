"""How fast a batch is, and how it scales with cores and a report with packets: `python -m benchmarks.batch [COUNT]`.

It needs Linux, tcptrace and two idle cores.
"""

import io
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import bwtrace
from benchmarks.report import print_markdown
from benchmarks.speed import BWTRACE, SAMPLE, cost
from bwtrace.output.report.page import result_page
from bwtrace.read.source import open_source

_RUNS = 3


def seconds(cores: list[int], *command: str | Path) -> float:
    return cost("taskset", "-c", ",".join(map(str, cores)), *command).seconds


def many_captures(count: int) -> None:
    """Copies of the sample, uncompressed for tcptrace. The commands take turns, and each one's best run counts."""
    cores = sorted(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as name, open_source(SAMPLE) as source:
        folder, dataset, capture = Path(name, "captures"), Path(name, "dataset"), source.read_all()
        folder.mkdir()
        for k in range(count):
            (folder / f"{k}.pcap").write_bytes(capture)

        def batch(used: int) -> float:
            shutil.rmtree(dataset, ignore_errors=True)
            return seconds(cores[:used], BWTRACE, "batch", folder, "-o", dataset)

        each = 'for file in "$0"/*; do tcptrace -n -u "$file"; done'
        runs = [(seconds(cores[:1], "sh", "-c", each, folder), batch(1), batch(2)) for _ in range(_RUNS)]
        peer, one, two = map(min, zip(*runs, strict=True))
        rerun = seconds(cores[:2], BWTRACE, "batch", folder, "-o", dataset)
        alone = count * min(seconds(cores[:1], BWTRACE, "analyze", folder / "0.pcap") for _ in range(_RUNS))
    rows = [
        ("On one core", one, "`tcptrace -n -u` on each", peer),
        ("On one core", one, "`analyze` on each", alone),
        ("On one core", one, "On two cores", two),
        ("Again, with nothing new", rerun, "The first time", two),
    ]
    cells = ([work, f"{ours:.2f} s", other, f"{its:.2f} s", f"{ours / its:.3g}"] for work, ours, other, its in rows)
    print_markdown(f"A batch of {count:,} copies of the sample", ["Work", "Time", "Peer", "Its time", "Ratio"], cells)


def long_trace(trains: int = 10_000, length: int = 1000) -> None:
    """Trains at random rates across a fluid link of 100 Mb/s with 40 Mb/s spare."""
    rng = np.random.default_rng(0)
    rate = rng.choice(np.arange(10e6, 100e6, 5e6), (trains, 1))
    since_first = np.arange(length) * 12_000 / rate
    send = 2.0 * np.arange(trains)[:, None] + since_first
    recv = send + since_first * np.maximum(rate - 40e6, 0) / 100e6 + rng.exponential(2e-5, send.shape)
    times = {name: (seconds.ravel() * 1e9).astype(np.int64) for name, seconds in (("send_ns", send), ("recv_ns", recv))}
    table = io.BytesIO()
    pl.DataFrame(times).with_columns(size=1500).write_parquet(table)
    table.seek(0)
    start = time.perf_counter()
    result = bwtrace.analyze(table)
    analysed = time.perf_counter()
    size = len(result_page(result, "long").encode())
    share = (time.perf_counter() - analysed) / (analysed - start)
    print(f"the report of {send.size:,} packets: {size / 1e6:.2f} MB, in {share:.0%} of the time of their analysis")


if __name__ == "__main__":
    many_captures(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
    long_trace()
