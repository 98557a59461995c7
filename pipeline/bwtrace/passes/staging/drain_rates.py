"""The rate at which a transfer's queue drained, over time."""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.stages.flows.deliveries import HOSTS_JITTER_S
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.schemas import CROSSED_BYTES
from bwtrace.tables.spool.spool import Spool

_WIDTH_NS, _MOST = 50_000_000, 20_000  # of the bins
_FEWEST = 4  # deliveries in one


class DrainRates(NamedTuple):
    """Of the bins of time in which a queue stood."""

    start_ns: Ints
    rate_bps: Floats
    row: Ints  # of the first probe that waited in it
    width_ns: int


def drain_rates(probes: Spool, tick_s: float) -> DrainRates:
    first_ns, last_ns = probes.min(pl.col("recv_ns")), probes.max(pl.col("recv_ns"))
    width_ns = max(_WIDTH_NS, (last_ns - first_ns) // _MOST)
    size, noise_ns = (last_ns - first_ns) // width_ns + 1, 1e9 * (HOSTS_JITTER_S + 1.2 * tick_s)

    def sums(piece: pl.DataFrame, start: int) -> tuple[Floats, Ints]:
        row = np.flatnonzero(piece["delay_ns"].is_not_null().to_numpy())
        recv_ns, delay_ns = (piece[name].gather(row).to_numpy() for name in ("recv_ns", "delay_ns"))
        bits = np.diff(8.0 * np.cumsum(piece.select(CROSSED_BYTES).to_series().to_numpy())[row])
        gap_ns = np.diff(recv_ns)
        waited = np.flatnonzero((np.minimum(delay_ns[1:], delay_ns[:-1]) > noise_ns) & (gap_ns < delay_ns[1:]))
        bins, first = (recv_ns[1:][waited] - first_ns) // width_ns, np.full(size, probes.height)
        np.minimum.at(first, bins, start + row[1:][waited])
        return np.array([np.bincount(bins, each, size) for each in (None, bits[waited], gap_ns[waited])]), first

    parts, firsts = zip(*probes.map_placed(sums), strict=True)
    count, bits, time_ns = np.sum(parts, axis=0)
    if len(stood := np.flatnonzero(count)) == 0:
        return DrainRates(stood, stood / 1, stood, width_ns)
    # On a slow line, several bins make one.
    starts = np.flatnonzero(np.diff((np.cumsum(count) - count)[stood] // _FEWEST, prepend=-1))
    bits, time_ns = (np.add.reduceat(each[stood], starts) for each in (bits, time_ns))
    kept = stood[starts][time_ns > 0]
    rate_bps = 1e9 * bits[time_ns > 0] / time_ns[time_ns > 0]
    return DrainRates(first_ns + kept * width_ns, rate_bps, np.min(firsts, axis=0)[kept], width_ns)
