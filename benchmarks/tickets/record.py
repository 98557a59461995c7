"""`tickets.record FOLDER FIRST_SEED LAST_SEED [KIND...]`, as root; or `tickets.record FOLDER samples [KIND...]`.

It needs iproute2, ethtool, nftables, tcpdump and zstd. A seed draws each kind's line, and whether the hosts use IPv6,
timestamps, SACK and offloads, and whether the captures hold the handshake. A ticket whose rate does not fit its kind
is left out. In `truth.json`, the first of the `causes` is the right one, and the others are true as well.
"""

import json
import random
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.tickets.command import record_asked
from benchmarks.tickets.lab import IP_SHARE, Lab, Setup, lab

_LATE_S = 0.8  # when a capture without the handshake starts


class Ticket:
    def __init__(self, name: str, seed: int, folder: Path, sample: bool) -> None:
        self.chance, self.folder = random.Random(f"{seed} {name}"), folder
        line = self.draw(6e6, 30e6), self.draw(0.01, 0.09), self.draw(0.03, 0.08)
        self.setup = Setup(seed, *line, self.chance.choice(["cubic", "reno", "bbr"]))
        if sample:
            self.setup = replace(replace(self.setup, bps=4e6, rtt_s=0.04), **SAMPLES[name])
        else:
            odds = {"ipv6": 0.3, "timestamps": 0.7, "sack": 0.75, "handshake": 0.75, "offloads": 0.35, "no_delay": 0.5}
            drawn: dict[str, Any] = {key: self.chance.random() < odd for key, odd in odds.items()}
            self.setup = replace(self.setup, **drawn)
        self.seconds = 5 if sample else 8
        self.truth: dict[str, Any] = {"src": self.setup.address(1, 1), "events": []}

    def draw(self, low: float, high: float) -> float:
        return float(low * (high / low) ** self.chance.random())

    def slow_bps(self) -> float:
        """For a host to keep to. The line may then have other traffic, or jitter. Its queue holds any burst."""
        self.setup.queue_s = 0.1 + self.setup.rtt_s
        self.setup.noise, self.setup.jitter_s = self.chance.choice([(0, 0), (0, 0), (0.3, 0), (0, 0.003)])
        return self.draw(0.15, 0.4) * self.setup.bps

    def slow_bytes(self) -> float:
        """In a round trip."""
        return max(self.slow_bps() * self.setup.rtt_s / 8, 6000)

    def run(
        self,
        causes: str,
        *orders: dict[str, Any],
        before: Callable[[Lab], object] = lambda _: None,
        midway: Callable[[Lab], object] | None = None,
    ) -> float:
        """Returns the share of the line that the downloads got."""
        self.truth = {"causes": causes.split(), "capacity_bps": IP_SHARE * self.setup.bps} | self.truth
        with lab(self.setup, self.folder) as net:
            before(net)
            if self.setup.handshake:
                net.capture()
            downloads = [net.download(seconds=self.seconds, **order) for order in orders or [{}]]
            if not self.setup.handshake:
                time.sleep(_LATE_S)
                net.capture()
            if midway:
                time.sleep(self.seconds * self.draw(0.45, 0.55) - (not self.setup.handshake) * _LATE_S)
                midway(net)
            return sum(float(each.communicate()[0]) for each in downloads) / self.setup.bps

    def expects(self, kind: str, **figures: float) -> None:
        self.truth["events"].append({"kind": kind, **figures})


def full_link(t: Ticket) -> bool:
    return t.run("link") > 0.75


def parallel_streams(t: Ticket) -> bool:
    return t.run("link", {}, {}, {}) > 0.75


def beside_noise(t: Ticket) -> bool:
    t.setup.noise = t.draw(0.3, 0.7)
    return t.run("link") > 0.6 * (1 - t.setup.noise)


def noise_sets_in(t: Ticket) -> bool:
    """Which is no change of the line's rate."""
    other = {"server": t.setup.address(1, 2), "seconds": t.seconds, "pace_bps": t.setup.bps * t.draw(0.3, 0.5)}
    return t.run("link rivals", midway=lambda net: net.download(**other)) > 0.5


def marking_queue(t: Ticket) -> bool:
    t.setup.marks, t.setup.control = True, t.chance.choice(["cubic", "reno"])
    return t.run("link") > 0.6


def deep_bucket(t: Ticket) -> bool:
    t.setup.burst_bytes = int(t.setup.bps / 8 * t.draw(0.3, 2))
    return t.run("link", before=lambda net: net.shape(t.setup.bps, f"peakrate {int(4 * t.setup.bps)} mtu 4600")) > 0.8


def bufferbloat(t: Ticket) -> bool:
    t.setup = replace(t.setup, bps=min(t.setup.bps, 10e6), queue_s=t.draw(0.6, 1), control="reno")
    t.expects("bufferbloat")
    return t.run("link") > 0.75


def rivals(t: Ticket) -> bool:
    def others(net: Lab) -> None:
        for _ in range(t.chance.randint(2, 4)):
            net.download(server=t.setup.address(1, 2), seconds=t.seconds + 4, control="cubic")
        time.sleep(1.5)

    return 0.05 < t.run("rivals link", before=others) < 0.42


def small_window(t: Ticket) -> bool:
    return t.run("receiver", {"receive_buffer": 2 * t.slow_bytes()}) < 0.5


def slow_reader(t: Ticket) -> bool:
    return t.run("receiver", {"read_bps": t.slow_bps(), "receive_buffer": t.draw(6e4, 2e5)}) < 0.5


def reader_slows(t: Ticket) -> bool:
    t.truth["periods"] = ["path", "receiver"]
    order = {"read_bps": t.slow_bps(), "receive_buffer": t.setup.bps * (t.setup.rtt_s + 0.03) / 3}
    return t.run("receiver", order | {"fast_s": 0.3 * t.seconds}) < 0.65


def small_send_buffer(t: Ticket) -> bool:
    t.setup.rtt_s = max(t.setup.rtt_s, 0.04)
    return t.run("sender", {"send_buffer": max(0.7 * t.slow_bytes(), 16_000)}) < 0.5


def paced_socket(t: Ticket) -> bool:
    return t.run("sender", {"pace_bps": t.slow_bps()}) < 0.5


def paced_writes(t: Ticket) -> bool:
    period_s = t.draw(0.01, 0.3)
    return t.run("application", {"period_s": period_s, "write": t.slow_bps() * period_s / 8}) < 0.5


def writer_speeds_up(t: Ticket) -> bool:
    t.truth["periods"] = ["application", "path"]
    order = {"period_s": 0.05, "write": t.slow_bps() * 0.05 / 8, "paced_s": 0.75 * t.seconds}
    return t.run("application", order) < 0.65


def requests(t: Ticket) -> bool:
    return t.run("application", {"block": t.slow_bytes()}) < 0.5


def slow_server(t: Ticket) -> bool:
    t.setup.handshake = True  # or the request is missed too
    return t.run("application", {"think_s": t.draw(2.5, 4), "size": t.setup.bps / 8 * t.draw(0.2, 0.6)}) < 0.3


def two_causes(t: Ticket) -> bool:
    t.setup.handshake, t.truth["flows"] = True, ["receiver", "application"]
    writes = {"period_s": 0.04, "write": t.setup.bps * 0.2 * 0.04 / 8}
    return t.run("unknown receiver application", {"receive_buffer": t.setup.bps * t.setup.rtt_s / 20}, writes) < 0.7


def random_loss(t: Ticket) -> bool:
    t.setup = replace(t.setup, bps=max(t.setup.bps, 20e6), rtt_s=t.draw(0.02, 0.05), loss=t.draw(0.008, 0.03))
    t.setup.control = t.chance.choice(["cubic", "reno"])
    return t.run("loss") < 0.5


def policer(t: Ticket) -> bool:
    policed_bps, t.setup.rtt_s = t.setup.bps * t.draw(0.12, 0.3), min(t.setup.rtt_s, 0.04)
    t.truth["capacity_bps"] = policed_bps
    t.setup.offloads = False  # or the router would drop segments before it had cut them
    return t.run("policer", before=lambda net: net.police(policed_bps)) * t.setup.bps > 0.8 * policed_bps


def rate_change(t: Ticket) -> bool:
    t.setup = replace(t.setup, bps=min(t.setup.bps, 12e6), rtt_s=min(t.setup.rtt_s, 0.04), queue_s=0.05)
    after_bps = t.setup.bps * t.chance.choice([t.draw(1.4, 3), 3, 1 / t.draw(1.4, 2.5)])

    def change(net: Lab) -> None:
        net.shape(after_bps)
        t.truth["capacity_bps"] = IP_SHARE * after_bps
        t.expects("rate_change", start_s=time.time(), before_bps=IP_SHARE * t.setup.bps, after_bps=IP_SHARE * after_bps)

    return t.run("link", midway=change) > 0.5


def outage(t: Ticket) -> bool:
    """Both directions are cut, or only the data's, or the packets are held as in a radio's handover."""
    ways: list[dict[str, object]] = [{"cut": ["west", "east"]}, {"cut": ["west"]}, {"hold": True}]

    def interrupt(net: Lab) -> None:
        t.expects("outage", start_s=net.set_wire(**t.chance.choice(ways)))
        time.sleep(t.draw(0.7, 1.5))
        net.set_wire(cut=[], hold=False)

    return t.run("link loss", midway=interrupt) > 0.4


_OF_THE_PATH = (full_link, parallel_streams, beside_noise, noise_sets_in, marking_queue, deep_bucket, bufferbloat)
_OF_HOSTS = (small_window, slow_reader, reader_slows, small_send_buffer, paced_socket, paced_writes, writer_speeds_up)
_OTHERS = (requests, slow_server, two_causes, rivals, random_loss, policer, rate_change, outage)
KINDS = {kind.__name__.replace("_", "-"): kind for kind in (*_OF_THE_PATH, *_OF_HOSTS, *_OTHERS)}

# Those in sample_traces/tickets, which are small.
SAMPLES: dict[str, dict[str, Any]] = {
    "bufferbloat": {},
    "marking-queue": {"ipv6": True},
    "outage": {"control": "cubic"},
    "paced-writes": {"timestamps": False},
    "policer": {"control": "cubic"},
    "random-loss": {"sack": False},
    "rate-change": {"control": "bbr"},
    "rivals": {"control": "cubic"},
    "slow-reader": {"handshake": False},
    "slow-server": {},
    "small-send-buffer": {"offloads": True, "bps": 16e6},
    "two-causes": {},
}


def record(name: str, seed: int, folder: Path, sample: bool) -> bool:
    with TemporaryDirectory() as scratch:
        ticket = Ticket(name, seed, Path(scratch), sample)
        if fits := KINDS[name](ticket):
            folder.mkdir(parents=True, exist_ok=True)
            subprocess.run(["zstd", "-qf", "-19", *Path(scratch).iterdir(), "--output-dir-flat", folder], check=True)
            (folder / "truth.json").write_text(json.dumps(ticket.truth | {"lab": vars(ticket.setup)}) + "\n")
    print(folder.name, "is recorded" if fits else "did not fit its kind", flush=True)
    return fits


if __name__ == "__main__":
    record_asked(record, KINDS, SAMPLES, sys.argv[1:])
