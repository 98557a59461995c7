"""Speed and memory beside tcpdump, tcptrace and dpkt, on captures that it makes: `speed [MILLIONS [PART]...]`.

The parts are `starting`, `probes`, `busy` and `alone`. It needs tcpdump, tcptrace, editcap and zstd,
and 35 GB in the temporary folder.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.report import print_markdown

BWTRACE = str(Path(sys.executable).with_name("bwtrace"))
SAMPLE = Path(__file__).parent.parent / "sample_traces" / "iperf3-sweep" / "receiver.pcap.zst"

_AVAILABLE_BPS = 60e6  # in the captures of probes
_DPKT_PACKETS = 100_000
_TIMED = "import sys, time; {}; start = time.perf_counter(); {}; print(time.perf_counter() - start)"
_READ = _TIMED.format(f"import bwtrace; bwtrace.read_packets({str(SAMPLE)!r})", "bwtrace.read_packets(sys.argv[1])")
_DPKT = _TIMED.format(
    "import dpkt, itertools; frames = dpkt.pcap.Reader(open(sys.argv[1], 'rb'))",
    f"[(t, (p := dpkt.ethernet.Ethernet(f).ip).src, p.dst, p.len, p.id, p.ttl, p.udp.dport) "
    f"for t, f in itertools.islice(frames, {_DPKT_PACKETS})]",
)


class Cost(NamedTuple):
    seconds: float
    memory_gb: float
    printed: bytes


Job = Callable[[], Cost]
Row = Sequence[str]


def cost(*command: str | Path, **environment: str) -> Cost:
    """Of one run, with Python's bytecode cached as it is by default."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment
    with tempfile.TemporaryFile() as out:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=out, stderr=subprocess.DEVNULL, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            raise SystemExit(f"{command} failed")
        out.seek(0)
        return Cost(seconds, usage.ru_maxrss / 1e6, out.read())


def _python(code: str, *arguments: Path) -> Cost:
    return cost(sys.executable, "-c", code, *arguments)


def _in_process(code: str, capture: Path, times: float = 1.0) -> Cost:
    run = _python(code, capture)
    return run._replace(seconds=times * float(run.printed))


def _analyze(capture: Path, *options: str | Path) -> Cost:
    return cost(BWTRACE, "analyze", "--json", capture, *options)


def _estimate(capture: Path, *options: str | Path) -> Cost:
    """A quick wrong answer is no result."""
    run = _analyze(capture, *options)
    value = json.loads(run.printed)["paths"][0]["available"]["value_bps"]
    if not value or abs(value / _AVAILABLE_BPS - 1) > 0.05:
        raise SystemExit(f"{capture}: the available bandwidth came out as {value}")
    return run


def _tcptrace(*captures: Path, udp: bool = True) -> Cost:
    return Cost(sum(cost("tcptrace", "-n", *["-u"] * udp, capture).seconds for capture in captures), 0.0, b"")


def _compare(work: str, ours: Job, peer: str, theirs: Job, runs: int = 3) -> Row:
    """The two take turns, and each one's best run counts."""
    a, b = (min(costs) for costs in zip(*((ours(), theirs()) for _ in range(runs)), strict=True))
    return [
        work,
        f"{a.seconds:.2f} s",
        peer,
        f"{b.seconds:.2f} s",
        f"{a.seconds / b.seconds:.2g}",
        f"{a.memory_gb:.2f} GB",
    ]


def make(folder: Path, kind: str, packets: int, **options: int) -> Path:
    """In a process of its own, because a child's peak memory starts from this one's."""
    shutil.rmtree(folder, ignore_errors=True)
    settings = (f"{key}={value}" for key, value in options.items())
    subprocess.run([sys.executable, "-m", "benchmarks.captures", folder, kind, str(packets), *settings], check=True)
    os.sync()
    return folder / "receiver.pcap"


def _reading(work: str, capture: Path) -> Row:
    copy = partial(cost, "tcpdump", "-r", capture, "-w", os.devnull)
    return _compare(f"`read_packets`, {work}", partial(_in_process, _READ, capture), "`tcpdump -r -w`", copy)


def _probes(scratch: Path, packets: int) -> Iterator[Row]:
    receiver, sender = make(scratch / "a", "probes", packets, sender=1), scratch / "a" / "sender.pcap"
    pcapng, analyze = receiver.with_suffix(".pcapng"), partial(_estimate, receiver)
    cost("editcap", "-F", "pcapng", receiver, pcapng)
    yield _reading("pcap", receiver)
    yield _reading("pcapng", pcapng)
    dpkt = partial(_in_process, _DPKT, receiver, packets / _DPKT_PACKETS)
    yield _compare("`read_packets`, pcap", partial(_in_process, _READ, receiver), "dpkt", dpkt)
    yield _compare("`analyze`, stamped probes", analyze, "`tcptrace -n -u`", partial(_tcptrace, receiver))
    two, both = partial(_estimate, receiver, "--sent", sender), partial(_tcptrace, receiver, sender)
    yield _compare("`analyze --sent`", two, "The same, on both", both)
    rough = make(scratch / "b", "probes", packets, sender=1, rough=1), scratch / "b" / "sender.pcap"
    two, both = partial(_estimate, rough[0], "--sent", rough[1]), partial(_tcptrace, *rough)
    yield _compare("The same, with loss and skew", two, "The same, on both", both)
    tenth = partial(_estimate, make(scratch / "b", "probes", packets // 10))
    yield _compare("Ten times the packets", analyze, "A tenth of them", tenth)
    short = partial(_analyze, make(scratch / "b", "probes", packets, length=50))
    yield _compare("Ten times the trains, of 50 probes", short, "Trains of 500", analyze)


def _flows(capture: Path, count: int) -> Cost:
    """A row is printed for each."""
    run = cost(BWTRACE, "flows", capture)
    if run.printed.count(b"\n") < count:
        raise SystemExit(f"{capture}: flows are missing")
    return run._replace(printed=b"")


def _busy(scratch: Path, packets: int) -> Iterator[Row]:
    count = packets // 500
    for among, hosts in (("two", {"clients": 2, "servers": 2}), (f"{min(count, 10_000):,}", {})):
        capture = make(scratch / "a", "busy", packets, flows=count, **hosts)
        flows, peer = partial(_flows, capture, count), partial(cost, "tcptrace", "-n", "-l", "-r", capture)
        yield _compare(f"`flows`, {count:,} connections on {among} paths", flows, "`tcptrace -n -l -r`", peer)
    yield _compare("`analyze`, those", partial(cost, BWTRACE, "analyze", capture), "`flows`", flows, runs=1)
    yield _reading("those", capture)
    for work, more, each in (("flows", 1, 10), ("packets", 10, 1)):
        larger = partial(_flows, make(scratch / "b", "busy", more * packets, flows=each * count), each * count)
        yield _compare(f"`flows`, ten times the {work}", larger, "Those", flows, runs=1)
    flood = partial(_flows, make(scratch / "b", "flood", packets // 5), 0)
    yield _compare(f"`flows`, {packets // 5:,} SYNs from as many addresses", flood, "Those", flows, runs=1)
    capture = make(scratch / "b", "streams", packets, flows=count)
    peer = partial(cost, "tcptrace", "-n", "-l", "-u", capture)
    yield _compare(f"`flows`, {count:,} flows over UDP", partial(_flows, capture, count), "`tcptrace -n -l -u`", peer)


def _first_run() -> Cost:
    with tempfile.TemporaryDirectory() as empty:
        return cost(BWTRACE, "analyze", SAMPLE, NUMBA_CACHE_DIR=empty)


def _starting() -> Iterator[Row]:
    warm, imports = partial(cost, BWTRACE, "analyze", SAMPLE), partial(_python, "import polars, pyarrow, numba")
    yield _compare("`analyze`, the sample", warm, "Importing polars, pyarrow, numba", imports, runs=9)
    yield _compare("The same, on the first run", _first_run, "A later run", warm)
    imports = partial(_python, "import typer, rich")
    yield _compare("`--help`", partial(cost, BWTRACE, "--help"), "Importing typer, rich", imports, runs=9)


def _alone(scratch: Path, packets: int) -> Iterator[Row]:
    def row(work: str, run: Cost) -> Row:
        return [work, f"{run.seconds:.1f} s", f"{run.memory_gb:.2f} GB"]

    shutil.rmtree(scratch / "b", ignore_errors=True)
    for count, how, options in (
        (packets // 10, "cut at 70 bytes", {}),
        (packets // 10, "whole", {"whole": 1}),
        (packets * 10, "zstd", {"zstd": 1}),
    ):
        yield row(f"{count:,} probes, {how}", _estimate(make(scratch / "a", "probes", count, **options)))
    receiver = make(scratch / "a", "probes", packets * 10, sender=1)
    yield row(f"{packets * 10:,} probes, plain", _estimate(receiver))
    saved = _estimate(receiver, "--sent", receiver.with_name("sender.pcap"), "--out", receiver.with_name("saved"))
    yield row(f"{packets * 10:,} probes, with `--sent` and `--out`", saved)
    folder = make(scratch / "a", "tables", packets).parent
    for name, suffix in (("CSV", "csv"), ("Parquet", "parquet")):
        yield row(f"{packets:,} probes, {name}", _estimate(folder / f"probes.{suffix}"))


def main(millions: str = "10", *parts: str) -> None:
    if missing := [name for name in ("tcpdump", "tcptrace", "editcap", "zstd") if not shutil.which(name)]:
        raise SystemExit(f"install {', '.join(missing)} first")
    packets, header = int(float(millions) * 1e6), ["Work", "Time", "Peer", "Its time", "Ratio", "Peak memory"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tables = {
            "starting": ("Starting", header, _starting()),
            "probes": (f"{packets:,} probes", header, _probes(folder, packets)),
            "busy": (f"{packets // 2:,} packets of TCP", header, _busy(folder, packets // 2)),
            "alone": ("`analyze` alone", ["Trace", "Time", "Peak memory"], _alone(folder, packets)),
        }
        for part in parts or tables:
            print_markdown(*tables[part])


if __name__ == "__main__":
    main(*sys.argv[1:])
