"""Cross traffic from ns-2's TCP, recorded for the simulator to replay.

In the Envelope and PRC-MT papers, many long transfers share an auxiliary link, whose rate is then the cross
traffic's. Behind it they have no spare rate to give up or to take, so a recording stands in for the live flows.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.papers import ns2
from bwtrace.jobs.looped_traffic import write_turned

_RATE_BPS, _WARM_UP_S, _SECONDS = 20e6, 5, 25


def record(flows: int, sizes: Sequence[int]) -> pl.DataFrame:
    """The `time_s` and `size` of the packets of so many flows, which have these sizes in turn."""
    script = [
        "set a [$ns node]; set b [$ns node]",
        f"$ns duplex-link $a $b {_RATE_BPS} 20ms DropTail; $ns queue-limit $a $b 300; $ns trace-queue $a $b $out",
        *(ns2.ftp("a", "b", sizes[flow % len(sizes)], flow * 0.037) for flow in range(flows)),
    ]
    arrived = ns2.events(script, _WARM_UP_S + _SECONDS).filter(pl.col("time_s") > _WARM_UP_S, event="r")
    return arrived.select("time_s", "size")


def replayed(recording: pl.DataFrame, rate_bps: float, folder: Path, rng: np.random.Generator) -> dict[str, Any]:
    """A scenario's `cross` entry that begins the recording at a random packet."""
    shift, capture = int(rng.integers(recording.height)), folder / f"{rng.integers(2**62):x}.pcap"
    write_turned(
        np.diff(recording["time_s"].to_numpy(), prepend=_WARM_UP_S), recording["size"].to_numpy(), shift, capture
    )
    return {"kind": "replay", "file": capture, "rate": rate_bps}
