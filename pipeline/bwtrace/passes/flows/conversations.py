"""Each flow's totals, and which flows are the two directions of a TCP conversation."""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Ints
from bwtrace.tables.schemas import FLOW, HOSTS, REPLY
from bwtrace.tables.slices import Slices
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.tcp.header import CARRIES_DATA


def flow_totals(packets: Spool) -> pl.DataFrame:
    """Each `flow` with its addresses, its highest `ttl`, and its `count` of packets, `bytes` and TCP `data` bytes."""

    def totals(piece: pl.DataFrame) -> tuple[pl.DataFrame, Ints]:
        flow, size = piece["flow"].to_numpy(), piece["ip_size"].to_numpy()
        local = (flow - flow.min()).astype(np.int64)  # or numpy converts it at each use
        count, last, ttl = np.bincount(local), np.zeros(local.max() + 1, np.int64), np.zeros(local.max() + 1, np.uint8)
        last[local], data = np.arange(len(local)), piece.select(CARRIES_DATA.fill_null(False)).to_series().to_numpy()
        np.maximum.at(ttl, local, piece["ttl"].fill_null(0).to_numpy())
        sums = np.array([ttl, count, np.bincount(local, size), np.bincount(local, size * data)], np.int64)
        return piece.select("flow", *FLOW)[last[count > 0]], sums[:, count > 0]

    names, sums = [], np.zeros((4, packets.max(pl.col("flow")) + 1), np.int64)
    for own, own_sums in packets.map(totals):
        flow = own["flow"].to_numpy()
        names.append(own.filter(sums[1, flow] == 0))
        sums[0, flow] = np.maximum(sums[0, flow], own_sums[0])
        sums[1:, flow] += own_sums[1:]
    flows = pl.concat(names, rechunk=True).sort("flow")
    return flows.hstack(
        pl.DataFrame(sums[:, flows["flow"].to_numpy()], ["ttl", "count", "bytes", "data"], orient="col")
    )


class Conversations(NamedTuple):
    """Those that carried data, by pair of hosts."""

    number: Ints  # for each flow, or -1
    side: Ints
    flows: Ints  # the two of each; -1 for a reply that the capture lacks
    counts: Ints  # of packets
    hosts: Slices

    @classmethod
    def of(cls, tcp: pl.DataFrame, size: int) -> "Conversations":
        """From the totals of some TCP flows. The capture numbers all its flows below `size`."""
        replies = tcp.select(**REPLY, reply=pl.col("flow").cast(pl.Int64), answers="count")
        ends = pl.col(HOSTS).to_physical()
        pairs = (
            tcp.filter(pl.col("data") > 0)
            .join(replies, on=FLOW, how="left", maintain_order="left")
            .with_columns(pl.when(pl.col("reply") != pl.col("flow")).then(pl.col("reply", "answers")))
            .with_columns(pl.col("count") + pl.col("answers").fill_null(0), first=pl.min_horizontal("flow", "reply"))
            .filter(pl.col("count") > 1, pl.col("first").is_first_distinct())
            .with_columns(
                hosts=pl.min("first").over(pl.min_horizontal(ends).alias("a"), pl.max_horizontal(ends).alias("b"))
            )
            .sort("hosts", "first")
        )
        flows = np.column_stack([pairs["flow"].to_numpy(), pairs["reply"].fill_null(-1).to_numpy()])
        number, side = np.full(size + 1, -1), np.zeros(size + 1, np.int64)
        number[flows], side[flows[:, 1]] = np.arange(len(flows))[:, None], 1
        return cls(number[:-1], side[:-1], flows, pairs["count"].to_numpy(), Slices.of_runs(pairs["hosts"].to_numpy()))
