"""Compiles into the cache the kernels that some traffic needs, by analysing a little of it: `rehearsal tcp|probes`."""

import sys

import numpy as np
import polars as pl

from bwtrace.jobs.analysis import analyze, flows_in
from bwtrace.read.captures.network import TCP
from bwtrace.tables.schemas import PACKETS
from bwtrace.timing.tcp.header import ACK


def download() -> pl.DataFrame:
    """Pairs of segments that arrive through a queue. One comes twice."""
    turn = np.arange(60)
    sent_ms, numbers = 100 + np.maximum(turn // 2 * 20 - 50, 0), 1448 * np.minimum(turn, 58)
    return PACKETS.conform(
        pl.DataFrame({"time_ns": turn * 10**7, "payload_0": numbers << 32, "payload_16": sent_ms << 32}),
        src="a",
        dst="b",
        protocol=TCP,
        src_port=1,
        dst_port=2,
        flow=0,
        ttl=60,
        ip_id=0,
        wire_size=1514,
        ip_size=1500,
        payload_size=1448,
        payload_captured=12,
        payload_8=ACK << 48,
        payload_24=0,
        fragment_offset=0,
        more_fragments=False,
        interface=0,
    )


def sweep() -> pl.DataFrame:
    """Trains over a link of 10 Mb/s with half of it spare."""
    rate_bps = np.linspace(1e6, 10e6, 12)[:, None]
    since_s = np.arange(30) * 12_000 / rate_bps
    send_s = np.arange(12)[:, None] + since_s
    recv_s = (
        send_s
        + since_s * np.maximum(rate_bps - 5e6, 0) / 10e6
        + np.random.default_rng(0).exponential(1e-5, send_s.shape)
    )
    times = {"send_ns": (1e9 * send_s).astype(np.int64).ravel(), "recv_ns": (1e9 * recv_s).astype(np.int64).ravel()}
    return pl.DataFrame(times).with_columns(size=1500)


if __name__ == "__main__":
    if sys.argv[1] == "tcp":
        flows_in(download(), None, [])
    else:
        analyze(sweep())
