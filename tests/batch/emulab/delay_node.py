"""A delay node whose rate may change, and the files that Emulab would keep of it."""

import struct
from bisect import bisect_right

import numpy as np

from tests.batch.traces import LOADER, PROBER, capture
from tests.support import EPOCH_NS, udp

TRACE = "e/logs/tbdelay0/local/logs/trace_a-link0"
PROBE_BYTES = 400


def ns_file(rate="10Mb", more=""):
    return f"""set ns [new Simulator]
source tb_compat.tcl
set a [$ns node]
set b [$ns node]
set link0 [$ns duplex-link $a $b {rate} 5ms DropTail]
{more}
$ns run
"""


def offered(seconds, load_bps, fastest_bps, rng):
    """Trains of stamped probes at rising rates, among Poisson traffic of two sizes; as times and packets."""
    packets, rates = [], np.linspace(0.2, 1, 6) * fastest_bps
    starts = np.arange(0.1, seconds - 0.3, 0.25)
    sends = np.concatenate([at + np.arange(60) * 8 * PROBE_BYTES / rates[k % 6] for k, at in enumerate(starts)])
    for seq, at in enumerate(sends, 1):
        stamp = struct.pack("!III", *divmod(EPOCH_NS // 1000 + round(at * 1e6), 10**6), seq)
        packets.append((at, udp(stamp, PROBE_BYTES, ip_id=seq, src=PROBER, ports=(4000, 5201))))
    count = round(seconds * load_bps / 6400)
    for seq, (at, size) in enumerate(zip(np.sort(rng.uniform(0, seconds, count)), [200, 1400] * count, strict=False)):
        packets.append((at, udp(b"", size, ip_id=seq, src=LOADER, ports=(4001, 9))))
    return sorted(packets)


def traces(rates=((0, 10e6),), overhead=14, tick_s=0, seconds=6, load_bps=2e6, fastest_bps=12e6, delays=None, seed=0):
    """`rates` and `delays` are pairs of a time and the value from then on. At rate 0 the link is down."""
    entered, left, free = [], [], 0.0
    for at, packet in offered(seconds, load_bps, fastest_bps, np.random.default_rng(seed)):
        entered.append((EPOCH_NS + round(at * 1e9), packet))
        if (rate := _at(rates, max(free, at))) and free - at < 0.1:
            free = max(free, at) + 8 * (len(packet) + overhead) / rate
            out = free + _at(delays or [(0, 0.005)], free)
            left.append((EPOCH_NS + round((-(-out // tick_s) * tick_s if tick_s else out) * 1e9), packet))
    return {f"{TRACE}.recv": capture(entered), f"{TRACE}.xmit": capture(sorted(left, key=lambda record: record[0]))}


def _at(steps, time):
    return steps[bisect_right([since for since, _ in steps], time) - 1][1]


def spare_bps(rate_bps, overhead=14, load_bps=2e6):
    """At the IP layer, for the probes' size."""
    return (rate_bps - load_bps * (800 + overhead) / 800) * PROBE_BYTES / (PROBE_BYTES + overhead)
