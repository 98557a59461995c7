"""Tells a link's probes from its cross traffic."""

import ipaddress
from collections.abc import Sequence

import numpy as np
import polars as pl

from bwtrace.passes.probes import timed_paths
from bwtrace.read.captures.network import ICMP, ICMP6, TCP, UDP
from bwtrace.read.formats import Trace
from bwtrace.tables.errors import UsageError
from bwtrace.tables.spool.spool import Spool

_STREAM = ("src", "dst", "protocol", "dst_port")
_FEWEST_PACKETS = 20
_BULK_BYTES = 500  # mean size; acknowledgments and a tool's control messages are smaller
_CANDIDATES, _SAMPLE = 16, 2000
_PAUSE_GAPS, _PAUSE_NS, _PAUSED = 10, 2_000_000, 0.05  # Poisson traffic spends 0.05% of its time in such gaps


def parse_probes(given: Sequence[str]) -> tuple[str, ...]:
    """Ports and addresses, spelled as the packets table does."""
    spelled = set()
    for word in given:
        try:
            spelled.add(str(int(word) if word.isdecimal() and int(word) < 1 << 16 else ipaddress.ip_address(word)))
        except ValueError:
            raise UsageError(f"--probes takes a destination port or a sender's IP address, not {word!r}") from None
    return tuple(sorted(spelled))


def probe_filter(packets: pl.DataFrame, given: Sequence[str]) -> pl.Expr:
    """True of the probes: those that the user named, else the one stream that looks most like probing."""
    if given:
        ports, hosts = [int(word) for word in given if word.isdecimal()], [w for w in given if not w.isdecimal()]
        to_port = pl.col("dst_port").is_in(ports) & pl.col("protocol").is_in([TCP, UDP])
        return (to_port | pl.col("src").cast(pl.String).is_in(hosts)).fill_null(False)
    protocol, icmp_type = pl.col("protocol"), pl.col("src_port").fill_null(0)
    icmp_error = ((protocol == ICMP) & ~icmp_type.is_in([0, 8])) | ((protocol == ICMP6) & (icmp_type < 128))
    streams = (
        packets.filter(~icmp_error)
        .group_by(_STREAM, maintain_order=True)
        .agg(count=pl.len(), size=pl.col("ip_size").mean())
        .filter(pl.col("count") >= _FEWEST_PACKETS, (protocol == UDP) | (pl.col("size") > _BULK_BYTES))
        .sort("count", descending=True, maintain_order=True)
        .head(_CANDIDATES)
    )
    filters = [
        pl.all_horizontal(pl.col(name).eq_missing(stream[name]) for name in _STREAM)
        for stream in streams.iter_rows(named=True)
    ]
    return max(filters, key=lambda one: _likeness(packets.filter(one)), default=pl.lit(False))


def _likeness(stream: pl.DataFrame) -> tuple[bool, bool, bool, int]:
    """Probes are UDP, pause between trains, carry their send time, and start once the load is there."""
    gaps = np.diff(stream["time_ns"].to_numpy())
    pauses = gaps[gaps > max(_PAUSE_GAPS * gaps.mean(), _PAUSE_NS)].sum() > _PAUSED * gaps.sum()
    stamped = any(path.timing != "none" for path in timed_paths([Trace("", Spool.of(stream.head(_SAMPLE)))], [], []))
    return stream["protocol"][0] == UDP, stamped and bool(pauses), stamped or bool(pauses), stream["time_ns"][0]
