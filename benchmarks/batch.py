"""How a batch scales with cores, and a report with packets: `python -m benchmarks.batch [COUNT]`.

It needs Linux and two idle cores.
"""

import io
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import bwtrace
from bwtrace.output.report.page import result_page
from bwtrace.read.source import open_source

_SAMPLE = Path(__file__).parent.parent / "sample_traces" / "iperf3-sweep" / "receiver.pcap.zst"
_PACKETS = 600


def small_capture() -> bytes:
    """The start of a recorded sweep."""
    with open_source(_SAMPLE) as source:
        content, end = source.read_all(), 24
    for _ in range(_PACKETS):
        end += 16 + int.from_bytes(content[end + 8 : end + 12], "little")
    return content[:end]


def timed(cores: list[int], *arguments: str | Path) -> tuple[float, float]:
    """The seconds that a command takes on these cores, and the processor seconds that it gets."""
    command = [sys.executable, "-c", "from bwtrace.cli.app import main; main()", *map(str, arguments)]
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run(["taskset", "-c", ",".join(map(str, cores)), *command], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter() - start, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def many_captures(count: int) -> None:
    cores, capture = sorted(os.sched_getaffinity(0)), small_capture()
    with tempfile.TemporaryDirectory() as name:
        folder, dataset = Path(name, "captures"), Path(name, "dataset")
        folder.mkdir()
        for k in range(count):
            (folder / f"{k}.pcap").write_bytes(capture)
        alone = min(timed(cores[:1], "analyze", folder / "0.pcap")[0] for _ in range(2))
        seconds = []
        for used in (1, 2):
            shutil.rmtree(dataset, ignore_errors=True)
            wall, processor = timed(cores[:used], "batch", folder, "-o", dataset)
            print(f"{used} core(s): {wall:.1f} s, of which it had the cores for {processor / wall / used:.0%}")
            seconds.append(wall)
        rerun, _ = timed(cores[:2], "batch", folder, "-o", dataset)
    print(f"two cores against one: {seconds[0] / seconds[1]:.2f} times as fast")
    print(f"one core against an `analyze` for each capture: {count * alone / seconds[0]:.1f} times as fast")
    print(f"a rerun against the first run: {seconds[1] / rerun:.0f} times as fast")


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
    many_captures(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
    long_trace()
