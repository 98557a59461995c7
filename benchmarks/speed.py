"""Speed and memory beside tcpdump and tcptrace, on captures that it makes: `speed [MILLIONS_OF_PACKETS]`."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.report import print_markdown, simulate
from bwtrace.output.simulated_captures import write_captures
from bwtrace.read.formats import read_packets

BWTRACE = str(Path(sys.executable).with_name("bwtrace"))
SAMPLE = Path(__file__).parent.parent / "sample_traces" / "iperf3-sweep" / "receiver.pcap.zst"


def cost(*command: str | Path, runs: int = 1, **environment: str) -> tuple[float, float]:
    """The least seconds of some runs, and the last one's peak memory in GB."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        process = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=os.environ | environment
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"{command} failed")
        times.append(time.perf_counter() - start)
    return min(times), usage.ru_maxrss / 1e6


def _row(work: str, ours: float, peer: str, theirs: float, memory_gb: float | None = None) -> Sequence[str]:
    return [
        work,
        f"{ours:.2f} s",
        peer,
        f"{theirs:.2f} s",
        f"{ours / theirs:.1f}",
        f"{memory_gb:.1f} GB" if memory_gb else "",
    ]


def make_captures(folder: Path, millions: float) -> None:
    link = {"capacity": "100M", "cross": {"rate": "40M"}}
    path = simulate(link=[link], probes={"length": 500, "repeats": max(round(millions * 100), 1), "pause": "100ms"})
    write_captures(path.probes(), folder / "sender.pcap", folder / "receiver.pcap")


def main(millions: str = "10") -> None:
    with tempfile.TemporaryDirectory() as scratch:
        sender, receiver = Path(scratch, "sender.pcap"), Path(scratch, "receiver.pcap")
        # In a process of its own: a child's peak memory would start from this one's.
        maker = f"from benchmarks.speed import *; make_captures(Path({scratch!r}), {float(millions)})"
        subprocess.run([sys.executable, "-c", maker], check=True)
        traces = [cost("tcptrace", "-n", "-u", capture)[0] for capture in (receiver, sender)]
        imports = cost(sys.executable, "-c", "import polars, pyarrow, numba", runs=3)[0]
        first = cost(BWTRACE, "analyze", SAMPLE, NUMBA_CACHE_DIR=scratch)[0]
        one, two = cost(BWTRACE, "analyze", receiver), cost(BWTRACE, "analyze", receiver, "--sent", sender)
        rows = [
            _row("`analyze`, stamped probes", one[0], "`tcptrace -n -u`", traces[0], one[1]),
            _row("`analyze --sent`", two[0], "the same, on both", sum(traces), two[1]),
            _row(
                "`analyze`, the sample",
                cost(BWTRACE, "analyze", SAMPLE, runs=3)[0],
                "importing polars, pyarrow, numba",
                imports,
            ),
            _row("The same, first run", first, "the same", imports),
            _row(
                "`--help`",
                cost(BWTRACE, "--help", runs=5)[0],
                "importing typer, rich",
                cost(sys.executable, "-c", "import typer, rich", runs=5)[0],
            ),
        ]
        read_packets(SAMPLE, [])  # loads the compiled code
        start = time.perf_counter()
        read_packets(receiver, [])
        reading = time.perf_counter() - start
        rows.insert(
            0,
            _row("pcap to `packets`", reading, "`tcpdump -r -w`", cost("tcpdump", "-r", receiver, "-w", os.devnull)[0]),
        )
    print_markdown(f"{millions} million packets", ["Work", "Time", "Peer", "Its time", "Ratio", "Peak memory"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
