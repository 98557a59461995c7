"""How a batch of small captures scales: `python -m benchmarks.batch [COUNT]`. Needs Linux and two idle cores."""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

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


def main(count: int) -> None:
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


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
