"""The paper's figures 2 and 11 in ns-2, as a channel: links in a row, each with five flows of its own."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.papers import ns2
from bwtrace.probing.simulated import EPOCH_S
from bwtrace.probing.train import FULL_TTL, Train, timetable

SIZE = 1500
NS_QUEUE = 50  # packets; ns-2's default
FLOWS = 5

_TCP_SIZES = (540, 640, 840, 1040, 1240)
_ACCESS_BPS, _ACCESS_S, _LINK_S = 100e6, 0.005, 0.02
_ONE_WAY_S = _LINK_S + 2 * _ACCESS_S
_SETTLED_S, _FIRST_PROBE_S = 3.0, 13.0  # the load without probes is measured between these times
_DEEP_QUEUE = 10_000  # packets; it never fills
_LONGEST_WAIT_S = 2.0  # with no arrival for this long, the missing probes were lost


class Link(NamedTuple):
    """Its flows are FTP transfers whose windows make the load, or with `cbr_size` even streams."""

    capacity_bps: float
    load_bps: float
    queue: int = _DEEP_QUEUE
    cbr_size: int | None = None
    staggered: bool = False  # the even streams take turns, instead of starting at random

    @property
    def service_s(self) -> float:
        return 8 * SIZE / self.capacity_bps

    def windows(self) -> list[int]:
        """In packets. Together they hold what the load sends in a round trip."""
        round_trip_s = 2 * _ONE_WAY_S + 2 * 8 * float(np.mean(_TCP_SIZES)) / self.capacity_bps
        wanted, windows, flow = self.load_bps * round_trip_s / 8, [1] * FLOWS, 0
        while np.dot(windows, _TCP_SIZES) + _TCP_SIZES[flow] / 2 < wanted:
            windows[flow] += 1
            flow = (flow + 1) % FLOWS
        return windows

    def flows(self, rng: np.random.Generator) -> list[str]:
        starts = rng.uniform(0, 1, FLOWS)
        if self.cbr_size is None:
            return [ns2.ftp("source", "sink", *flow) for flow in zip(_TCP_SIZES, starts, self.windows(), strict=True)]
        return [
            ns2.cbr("source", "sink", self.cbr_size, at, self.load_bps / FLOWS)
            for at in (np.arange(FLOWS) * 8 * self.cbr_size / self.load_bps if self.staggered else starts)
        ]


class Network:
    """A `Channel`. The truth is that of the last link."""

    max_rate_bps = _ACCESS_BPS
    max_size = SIZE

    def __init__(self, advance: ns2.Advance, last: Link) -> None:
        self._advance, self._capacity_bps = advance, last.capacity_bps
        self._now_s = 0.0
        self._numbered = 0
        self.sent: list[pl.DataFrame] = []
        self._run([], _SETTLED_S)
        self._mark = self._carried()
        self._run([], _FIRST_PROBE_S)
        self.unprobed_spare_bps = self.spare_bps()
        self._mark = self._carried()

    def spare_bps(self) -> float:
        """What the flows have left since the probes began."""
        bits, seconds = np.subtract(self._carried(), self._mark)
        return float(self._capacity_bps - bits / seconds)

    def send(self, train: Train) -> pl.DataFrame:
        return self.send_all([train])

    def send_all(self, trains: Sequence[Train]) -> pl.DataFrame:
        """Send trains on schedule, and wait for the last."""
        send_s = timetable(trains, self._now_s)[1].round(6)
        size = np.concatenate([train.size for train in trains])
        commands = [f'$ns at {at:.6f} "$probes send {each}"' for at, each in zip(send_s, size, strict=True)]
        recv_s = np.full(len(size), np.nan)
        while np.isnan(recv_s[-1]) and self._now_s < np.nanmax(np.append(recv_s, send_s[-1])) + _LONGEST_WAIT_S:
            for event, time_s, *_, number, _ in map(
                str.split, self._run(commands, max(self._now_s, send_s[-1]) + _ONE_WAY_S)
            ):
                if event == "r":
                    recv_s[int(number) - self._numbered] = float(time_s)
            commands = []
        self._numbered += len(size)
        send_ns, recv_ns = (
            (pl.Series(np.round(times * 1e6), nan_to_null=True).cast(pl.Int64) + EPOCH_S * 10**6) * 1000
            for times in (send_s, recv_s)
        )
        probes = pl.DataFrame({"size": size, "send_ns": send_ns, "recv_ns": recv_ns, "lost": recv_ns.is_null()})
        self.sent.append(probes.with_columns(ttl=pl.lit(FULL_TTL, pl.UInt8)))
        return self.sent[-1]

    def _run(self, commands: Sequence[str], until_s: float) -> list[str]:
        self._now_s = round(until_s, 6)
        return self._advance(commands, self._now_s)

    def _carried(self) -> tuple[float, float]:
        """The bits of the flows that have crossed the last link, and the time."""
        return 8 * float(self._run(["puts [$carried set barrivals_]"], self._now_s)[0]), self._now_s


@contextmanager
def network(links: Sequence[Link], seed: int) -> Iterator[Network]:
    rng, routers = np.random.default_rng([seed, 0]), [f"router{k}" for k in range(len(links) + 1)]

    def host(name: str, router: str) -> str:
        return f"set {name} [$ns node]; $ns duplex-link ${name} ${router} {_ACCESS_BPS} {_ACCESS_S} DropTail"

    script = [f"Queue set limit_ {_DEEP_QUEUE}", *(f"set {router} [$ns node]" for router in routers)]
    for link, (near, far) in zip(links, pairwise(routers), strict=True):
        script += [
            f"$ns duplex-link ${near} ${far} {link.capacity_bps} {_LINK_S} DropTail",
            f"$ns queue-limit ${near} ${far} {link.queue}",
            host("source", near),
            host("sink", far),
            *link.flows(rng),
        ]
    script += [
        host("sender", routers[0]),
        host("receiver", routers[-1]),
        f"set probes [$ns create-connection UDP $sender Null $receiver 0]; $probes set packetSize_ {SIZE}",
        f"$ns trace-queue ${routers[-1]} $receiver stdout",
        f'set carried [$ns monitor-queue ${routers[-1]} $sink ""]',
    ]
    with ns2.stepped(script) as advance:
        yield Network(advance, links[-1])
