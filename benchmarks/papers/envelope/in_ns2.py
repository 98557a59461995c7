"""Sends envelopes beside even sources in ns-2, whose links and sources share no code with bwtrace's simulator."""

import numpy as np
import polars as pl

from benchmarks.papers import ns2
from benchmarks.papers.envelope.paths import CBR_SIZE, DELAY
from bwtrace.model.scenario import Scenario
from bwtrace.model.traffic import CrossTraffic
from bwtrace.probing.simulated import EPOCH_S, SimulatedPath
from bwtrace.probing.train import FULL_TTL, Train, timetable

_DRAIN_S = 2.0
_EXIT_BPS = 1e12  # of a last link that changes no gap, and is the only one traced

_TRAIN = """
proc train {hop start gap length size} {
    global ns probe
    set last [expr {[array size probe] - 1}]
    for {set k 0} {$k < $length} {incr k} {
        set to [expr {$k == 0 || $k == $length - 1 ? $last : $hop - 1}]
        $ns at [expr {$start + $k * $gap}] "$probe($to) send $size"
    }
}"""


def send(path: SimulatedPath, trains: list[Train]) -> pl.DataFrame:
    """In place of `path.send_all`, with the probes and each source's first packet sent when they would be there.

    The probes inside an envelope are addressed to the router after their hop.
    """
    starts_s, send_s = timetable(trains, path.ready_s)
    script = [*_network(path.scenario), _TRAIN]
    for start, train in zip(starts_s, trains, strict=True):
        what = f"{train.ttl[1] - 1} {start:.9f} {train.offset_s[1]:.12f} {len(train.size)} {train.size[0]}"
        script.append(f'$ns at {start - train.pause_s / 2:.9f} "train {what}"')
    arrived_s = ns2.events(script, starts_s[-1] + _DRAIN_S).filter(event="r")["time_s"].to_numpy()
    size, ttl = (np.concatenate([getattr(train, name) for train in trains]) for name in ("size", "ttl"))
    recv_s = np.full(len(ttl), np.nan)
    recv_s[ttl == FULL_TTL] = arrived_s
    send_ns, recv_ns = (
        pl.Series(np.round(times * 1e9), nan_to_null=True).cast(pl.Int64) + EPOCH_S * 10**9
        for times in (send_s, recv_s)
    )
    return pl.select(
        size=pl.Series(size, dtype=pl.UInt32),
        ttl=pl.Series(ttl, dtype=pl.UInt8),
        send_ns=send_ns,
        recv_ns=recv_ns,
        reply_ns=pl.lit(None, pl.Int64),
        lost=False,
        routers=pl.when(recv_ns.is_not_null()).then(len(path.scenario.link) + 1),
    )


def _network(scenario: Scenario) -> list[str]:
    last, rng = len(scenario.link), np.random.default_rng([scenario.seed, 0])
    lines = [f"set r{node} [$ns node]" for node in range(last + 2)]
    for hop, link in enumerate(scenario.link):
        ends, (cross,) = f"$r{hop} $r{hop + 1}", link.cross
        lines.append(f"$ns duplex-link {ends} {link.capacity} {DELAY} DropTail; $ns queue-limit {ends} {link.queue}")
        traffic = CrossTraffic(cross, rng.spawn(1)[0])
        each_bps = traffic.rate / (cross.sources or 1)
        lines += [
            ns2.cbr(f"r{hop}", f"r{hop + 1}", CBR_SIZE, round(start, 9), each_bps)
            for start in traffic.until(8 * CBR_SIZE / each_bps)[0]
        ]
    ends = f"$r{last} $r{last + 1}"
    lines.append(f"$ns duplex-link {ends} {_EXIT_BPS} 0ms DropTail; $ns trace-queue {ends} $out")
    return lines + [f"set probe({k}) [$ns create-connection UDP $r0 Null $r{k + 1} 2]" for k in range(last + 1)]
