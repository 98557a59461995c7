"""bwtrace's own limits on the available bandwidth, from what a TCP transfer got and the queue that it met.

A transfer's throughput is not the available bandwidth, but the delay tells on which side of it it lies.
- While a queue stands, the tight link is never idle. The transfer then gets all that was spare, and more if
  other flows give way: an upper limit.
- A transfer that neither queues nor loses took nothing from anyone: a lower limit, and a weak one if its
  application or its window held it back.
"""

import numpy as np
import polars as pl

from bwtrace.estimators.interface import Estimator, Vote
from bwtrace.stages.evidence import Evidence
from bwtrace.tables.answer import Estimate, bounds, unknown
from bwtrace.tables.spool.spool import stacked
from bwtrace.tables.units import format_rate

_WINDOW_NS = 250_000_000
_FEWEST_WINDOWS, _FEWEST_PROBES = 4, 100
_JITTER_S = 1e-3
_DRIFT = 1e-4  # of the trace's length; skew that a standing queue keeps from being removed
_MOSTLY = 0.75


def _run(evidence: Evidence) -> list[Estimate]:
    probes = evidence.whole.probes
    since = pl.col("send_ns") - probes.min(pl.col("send_ns"))
    window = ((since + pl.col("delay_ns").backward_fill()) // _WINDOW_NS).alias("window")
    bits = pl.when(~pl.col("lost")).then(pl.col("size") * 8.0)

    def by_window(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.group_by("window").agg(pl.col("delay_ns").min(), pl.col("bits").sum())

    parts = probes.map(lambda piece: by_window(piece.select(window, "delay_ns", bits=bits)))
    table = by_window(stacked(parts)).drop_nulls("window").sort("window")
    count = int(table["window"][-1] - table["window"][0]) - 1  # the first and last are not whole
    if count < _FEWEST_WINDOWS or table.height < 3:
        return [unknown("available", "the transfer is too short to tell")]
    rate, least = table["bits"].to_numpy()[1:-1] * 1e9 / _WINDOW_NS, table["delay_ns"].to_numpy()[1:-1] / 1e9
    queue_s = _JITTER_S + 2 * evidence.tick_s + _DRIFT * count * _WINDOW_NS / 1e9
    standing, lost = least > queue_s, probes.sum(pl.col("lost"))
    # The wait for an ACK includes the way back, so only loss shows that the queue is on the way there.
    if standing.sum() >= _MOSTLY * count and (lost or probes.first("timing") != "acks"):
        reason = f"TCP got {format_rate(np.median(rate[standing]))}, but other flows may have given way to it"
        return [bounds("available", None, 1.05 * np.quantile(rate[standing], 0.9), reason)]
    if not lost and np.nanquantile(evidence.arrays.delay_s, 0.9) < queue_s:
        mean = rate.sum() / count
        return [bounds("available", 0.9 * mean, None, f"TCP sent only {format_rate(mean)}, and met no queue")]
    return [unknown("available", "TCP neither kept the path full nor left it alone; probes would tell")]


BACKLOG = Estimator(
    "backlog",
    metrics=("available",),
    needs="a TCP transfer with send times",
    applies=lambda evidence: evidence.adaptive and evidence.arrays.arrived.sum() >= _FEWEST_PROBES,
    run=_run,
    vote=Vote(7, also_reads=("acks", "tcp-timestamps")),
)
