"""Records TCP transfers with known truth, in two labs of network namespaces and in ns-3.

Each leaves `sender.pcap` and `receiver.pcap` in its folder. The labs need root, iperf3 and tcpdump.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.lab import RECEIVER

_SENDER, _SECONDS = "10.77.1.1", 5
_ETHERNET = 1500 / 1514  # tbf and htb count its header
_POISSON = f"""
import contextlib, random, socket, sys, time
sock, due = socket.socket(socket.AF_INET, socket.SOCK_DGRAM), time.monotonic()
sock.setsockopt(socket.SOL_SOCKET, 32, 2**26)  # SO_SNDBUFFORCE, so that a long queue does not slow it down
end = due + 30
while (due := due + random.expovariate(float(sys.argv[1]) / 12000)) < end:
    time.sleep(max(due - time.monotonic(), 0))
    with contextlib.suppress(OSError):  # the policer dropped it
        sock.sendto(bytes(1472), ("{RECEIVER}", 9))
"""
_RADIO_OPTIONS = {"wifi-g": "--mcs=7", "wifi-n": "--mcs=7", "lte": "--mcs=50"}


class Transfer(NamedTuple):
    place: str  # `tc`, `wire` or `ns3`
    link: str
    mbps: float  # a radio has its own
    cross_mbps: float  # of Poisson traffic
    rivals: int  # other TCP flows
    control: str  # the congestion control
    burst_bytes: int
    queue_packets: int
    seed: int
    second: tuple[float, float] | None = None  # the capacity and load of a faster link on the wire


class Truth(NamedTuple):
    capacity_bps: float
    available_bps: float


def record(transfer: Transfer, labs: Path, ns3_program: Path, folder: Path) -> Truth:
    """`labs` holds `lab.sh` and `tc-lab.sh`, and `ns3_program` is built from `links.cc`."""
    if transfer.place == "ns3":
        return _in_ns3(transfer, ns3_program, folder)
    links = [(transfer.mbps * (_ETHERNET if transfer.link in ("tbf", "htb") else 1), transfer.cross_mbps)]
    if transfer.place == "wire":
        links += [transfer.second] if transfer.second else []
        in_order = links[:: 1 if transfer.seed % 2 else -1]
        script, settings = "lab.sh", " ".join(f"{capacity}:{load}" for capacity, load in in_order)
    else:
        script = "tc-lab.sh"
        settings = f"{transfer.link} {transfer.mbps:.0f} {transfer.burst_bytes} {transfer.queue_packets}"
    name = f"bw{os.getpid()}"
    try:
        subprocess.run(["bash", labs / script, "up", name, *settings.split()], check=True)
        _in_lab(transfer, name, folder)
    finally:
        subprocess.run(["bash", labs / script, "down", name], check=True)
    return Truth(links[0][0] * 1e6, 0.0 if transfer.rivals else min(mbps - load for mbps, load in links) * 1e6)


@contextmanager
def _running(command: list[str]) -> Iterator[None]:
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


def _in_lab(transfer: Transfer, name: str, folder: Path) -> None:
    def at(host: str, words: str, *more: str) -> list[str]:
        return ["ip", "netns", "exec", f"{name}-{host}", *words.split(), *more]

    with ExitStack() as stack:
        for port in (5201, 5202):
            stack.enter_context(_running(at("rcv", f"iperf3 -s -p {port}")))
        for host, device, file in (("snd", "out", "sender.pcap"), ("rcv", "in", "receiver.pcap")):
            capture = f"tcpdump -Z root --immediate-mode -i {device} -s 96 -B 16384 -w"
            stack.enter_context(_running(at(host, capture, str(folder / file), f"host {_SENDER}")))
        time.sleep(0.4)
        if transfer.rivals:
            rivals = f"iperf3 -c {RECEIVER} -p 5202 -C cubic -t 30 -P {transfer.rivals}"
            stack.enter_context(_running(at("router", rivals)))
        if transfer.cross_mbps and transfer.place == "tc":
            stack.enter_context(_running(at("router", "", sys.executable, "-c", _POISSON, f"{transfer.cross_mbps}e6")))
        time.sleep(2.5 if transfer.rivals else 0.3)
        sending = at("snd", f"iperf3 -c {RECEIVER} -t {_SECONDS} -C {transfer.control}")
        subprocess.run(sending, stdout=subprocess.DEVNULL, check=True, timeout=60)
        time.sleep(0.3)


def _in_ns3(transfer: Transfer, program: Path, folder: Path) -> Truth:
    link = f"--link={transfer.link} {_RADIO_OPTIONS.get(transfer.link, '')}"
    options = f"--rate={transfer.mbps} --cross={transfer.cross_mbps} --burst={transfer.burst_bytes}"
    flows = 1 if transfer.seed % 2 else 4
    _simulate(program, f"{link} {options} --flows={flows} --probe={transfer.control} --seed={transfer.seed}", folder)
    if transfer.link in _RADIO_OPTIONS:
        return _radio_truth(program, link, transfer.cross_mbps)
    return Truth(transfer.mbps * 1e6, (transfer.mbps - transfer.cross_mbps) * 1e6)


def _simulate(program: Path, options: str, folder: Path | str) -> list[float]:
    """The rates at which the probes and the cross traffic arrived."""
    done = subprocess.run([program, *options.split()], cwd=folder, capture_output=True, check=True, timeout=600)
    return [float(word) for word in done.stdout.split()]


@cache
def _radio_truth(program: Path, link: str, cross_mbps: float) -> Truth:
    """The capacity is what a flood gets alone. What is spare is the most at which nearly all of both streams arrive."""
    with TemporaryDirectory() as folder:
        if not cross_mbps:
            flood = _simulate(program, f"{link} --probe=steady --cross=0 --top=80", folder)[0]
            return Truth(flood, flood)
        capacity = _radio_truth(program, link, 0.0).capacity_bps
        low, high = capacity / 2, capacity
        for _ in range(5):
            rate = (low + high) / 2
            own, other = _simulate(program, f"{link} --probe=steady --cross={cross_mbps} --top={rate / 1e6}", folder)
            low, high = (rate, high) if own > 0.99 * rate and other > 0.95e6 * cross_mbps else (low, rate)
    return Truth(capacity, (low + high) / 2)
