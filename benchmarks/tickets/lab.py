"""A server, a router, a wire and a client in network namespaces. The router's tbf is the line."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

IP_SHARE = 1500 / 1514  # tbf counts the Ethernet header
FIRST_PORT = 50_000

_HERE = Path(__file__).parent
_CABLES = (("server", "eth0", "router", "up"), ("router", "down", "wire", "west"), ("wire", "east", "client", "eth0"))
# Only the server's first address is captured.
_ADDRESSES = (("server", "eth0", 1, 1), ("server", "eth0", 1, 2), ("router", "up", 1, 9))
_ADDRESSES_BEYOND = (("router", "down", 2, 9), ("client", "eth0", 2, 1))


@dataclass
class Setup:
    seed: int
    bps: float
    rtt_s: float
    queue_s: float
    control: str
    ipv6: bool = False
    timestamps: bool = True
    sack: bool = True
    handshake: bool = True  # whether the captures hold it
    offloads: bool = False
    no_delay: bool = False
    marks: bool = False  # the line marks packets before its queue is long
    loss: float = 0.0
    jitter_s: float = 0.0
    noise: float = 0.0  # the share of the line that Poisson traffic takes
    burst_bytes: int = 4600

    def address(self, net: int, host: int) -> str:
        return f"fd00:{net}::{host}" if self.ipv6 else f"10.88.{net}.{host}"


class Lab:
    def __init__(self, setup: Setup, folder: Path, stack: ExitStack) -> None:
        self.setup, self._folder, self._stack, self._port = setup, folder, stack, FIRST_PORT
        self._connect()
        wire = {"delay_s": setup.rtt_s / 2, "mark_bps": setup.marks * setup.bps * IP_SHARE} | vars(setup)
        self._wire = self._script("wire", "wire.py", json.dumps(wire))
        self._script("server", "hosts.py", "server")
        time.sleep(0.5)
        self.download(seconds=0.1, block=100, server=setup.address(1, 2)).wait()  # so that the neighbours are known
        if not setup.marks:
            self.shape(setup.bps)
        if setup.noise:
            self._script("router", "hosts.py", "noise", setup.address(2, 1), setup.noise * setup.bps, setup.seed)

    def _connect(self) -> None:
        setup = self.setup
        for host in ("server", "router", "wire", "client"):
            subprocess.run(["ip", "netns", "add", _namespace(host)], check=True)
            self._stack.callback(subprocess.run, ["ip", "netns", "del", _namespace(host)])
            tcp = f"tcp_timestamps={setup.timestamps:d} tcp_sack={setup.sack:d} tcp_ecn={setup.marks:d}"
            self.run(host, "sysctl -qw net.ipv6.conf.default.accept_dad=0", *(f"net.ipv4.{k}" for k in tcp.split()))
        self.run("router", "sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1")
        for one, its, other, theirs in _CABLES:
            self.run(one, f"ip link add name {its} type veth peer name {theirs} netns {_namespace(other)}")
            for host, device in ((one, its), (other, theirs)):
                cuts, merges = ("on" if setup.offloads and host == end else "off" for end in ("server", "client"))
                self.run(host, f"ethtool -K {device} tx {cuts} tso {cuts} gso {cuts} gro {merges}")
                self.run(host, f"ip link set dev {device} up")
        if setup.offloads:  # or the card would have nothing to merge
            self.run("client", "sh -c", "echo 2000000 > /sys/class/net/eth0/gro_flush_timeout")
        for host, device, net, number in _ADDRESSES + _ADDRESSES_BEYOND:
            self.run(host, f"ip address add {setup.address(net, number)}/{64 if setup.ipv6 else 24} dev {device}")
        for host, net in (("server", 1), ("client", 2)):
            self.run(host, f"ip route add default via {setup.address(net, 9)}")

    def run(self, host: str, words: str, *more: str) -> None:
        subprocess.run([*_at(host), *words.split(), *more], check=True, stdout=subprocess.DEVNULL)

    def start(self, host: str, *words: object) -> "subprocess.Popen[bytes]":
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        process = self._stack.enter_context(subprocess.Popen([*_at(host), *map(str, words)], **pipes))
        self._stack.callback(process.terminate)
        return process

    def _script(self, host: str, name: str, *words: object) -> "subprocess.Popen[bytes]":
        return self.start(host, sys.executable, "-S", _HERE / name, *words)

    def shape(self, bps: float, more: str = "") -> None:
        limit = max(int(self.setup.bps * self.setup.queue_s / 8), 12_000)
        tbf = f"tbf rate {int(bps)} burst {self.setup.burst_bytes} limit {limit} {more}"
        self.run("router", f"tc qdisc replace dev down root handle 1: {tbf}")

    def police(self, bps: float) -> None:
        chain = "add chain inet lab passing { type filter hook forward priority 0; }"
        rule = f"add rule inet lab passing oifname down limit rate over {int(bps / 8)} bytes/second drop"
        self.run("router", "nft", f"add table inet lab; {chain}; {rule}")

    def set_wire(self, **settings: object) -> float:
        """Returns the time."""
        assert self._wire.stdin
        self._wire.stdin.write(json.dumps(settings).encode() + b"\n")
        self._wire.stdin.flush()
        return time.time()

    def capture(self, protocol: str = "tcp", snap_bytes: int = 0) -> None:
        snap_bytes = snap_bytes or (118 if self.setup.ipv6 else 96)
        for host, end in (("server", "sender"), ("client", "receiver")):
            options = f"-Z root -U --immediate-mode -B 16384 -s {snap_bytes} -i eth0 -w"
            file = self._folder / f"{end}.pcap"
            self.start(host, "tcpdump", *options.split(), file, f"{protocol} and host {self.setup.address(1, 1)}")
        time.sleep(0.4)

    def download(self, **order: object) -> "subprocess.Popen[bytes]":
        """Its process prints the payload's rate."""
        self._port += 1
        usual = {"server": self.setup.address(1, 1), "control": self.setup.control, "no_delay": self.setup.no_delay}
        return self._script("client", "hosts.py", "client", json.dumps(usual | order | {"port": self._port}))


def _namespace(host: str) -> str:
    return f"ticket{os.getpid()}-{host}"


def _at(host: str) -> list[str]:
    return ["ip", "netns", "exec", _namespace(host)]


@contextmanager
def lab(setup: Setup, folder: Path) -> Iterator[Lab]:
    """Its processes and namespaces end with it."""
    with ExitStack() as stack:
        yield Lab(setup, folder, stack)
        time.sleep(0.3)
