"""Cross traffic from ns-2's TCP, recorded for the simulator to replay.

As in the papers, many long transfers share an auxiliary link, whose rate is then the cross traffic's. Behind it
they have no spare rate to give up or to take, so a recording stands in for the live flows.
"""

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.topologies import Topology
from bwtrace.output.pcap_file import file_header, records

_RATE_BPS, _FLOWS, _WARM_UP_S, _SECONDS = 20e6, 50, 5, 25
_RAW_IP = 101


def record(folder: Path, sizes: Sequence[int]) -> Path:
    """A capture of flows whose packets have these sizes in turn."""
    if not shutil.which("ns"):
        raise SystemExit("this benchmark needs ns-2 (Debian's package ns2)")
    script = [
        "set ns [new Simulator]; set a [$ns node]; set b [$ns node]",
        f"$ns duplex-link $a $b {_RATE_BPS} 20ms DropTail; $ns queue-limit $a $b 300",
        "$ns trace-queue $a $b [set out [open tcp.tr w]]",
    ]
    for flow in range(_FLOWS):
        script += [
            f"set tcp [$ns create-connection TCP/Newreno $a TCPSink $b {flow}]",
            f"$tcp set packetSize_ {sizes[flow % len(sizes)] - 40}",
            f'$ns at {flow * 0.037} "[$tcp attach-app FTP] start"',
        ]
    script += [f'$ns at {_WARM_UP_S + _SECONDS} "$ns flush-trace; close $out; exit 0"', "$ns run"]
    (folder / "tcp.tcl").write_text("\n".join(script))
    subprocess.run(["ns", "tcp.tcl"], cwd=folder, check=True)
    events = pl.read_csv(folder / "tcp.tr", separator=" ", has_header=False, infer_schema_length=None)
    arrived = events.select(event=pl.nth(0), time=pl.nth(1), size=pl.nth(5)).filter(
        pl.col("time") > _WARM_UP_S, event="r"
    )
    size = arrived["size"].to_numpy()
    headers = np.zeros((len(size), 10), ">u2")
    headers[:, 0], headers[:, 1] = 0x4500, size
    time_ns, start = (arrived["time"] * 1e9).cast(pl.Int64).to_numpy(), np.arange(len(size)) * 20
    capture = folder / f"tcp-{len(sizes)}-{sizes[0]}.pcap"
    frames = records(time_ns, headers.view(np.uint8).ravel(), start, np.full(len(size), 20), size)
    capture.write_bytes(file_header(_RAW_IP, 20) + frames.tobytes())
    return capture


def tcp_links(topology: Topology, delay: str, capture: Path) -> list[dict[str, Any]]:
    return [
        {
            "capacity": capacity * 1e6,
            "delay": delay,
            "cross": {"kind": "replay", "file": capture, "rate": (capacity - spare) * 1e6},
        }
        for capacity, spare in topology
    ]
