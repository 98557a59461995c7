"""Follows QUIC's connections across a change of address, and gives their packets their round trips."""

from functools import partial

import polars as pl

from bwtrace.tables.frames import stacked
from bwtrace.tables.schemas import FLOW
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.lookup import of_flow, only_flows
from bwtrace.timing.udp.quic import connection_ids, handshakes_ns, spins

_FEWEST_SPINS = 4
_IN_STEP = 0.8  # of the spins of one direction, that the other has too
_SOONEST = 0.5  # of the handshake's round trip; a shorter spin is of reordered packets, or of a bit set at random


def followed(packets: Spool, flows: pl.DataFrame) -> tuple[Spool, pl.DataFrame]:
    """A flow that takes over an earlier one's connection ID, with one end unchanged, gets that one's addresses.

    So does its reply. That is what a NAT does. A client that moves by itself takes a new ID, and cannot be followed.
    """
    if flows.height <= 2:
        return packets, flows
    ids = stacked(packets.map(lambda piece: connection_ids(only_flows(piece, flows["flow"]))))
    ids = ids.group_by("flow", "id").agg(pl.min("first_ns")).join(flows, on="flow").sort("first_ns")
    moves = pl.concat(
        ids.select("flow", "reply", old=pl.first("flow").over(*end, "id"), old_reply=pl.first("reply").over(*end, "id"))
        for end in (("src", "src_port"), ("dst", "dst_port"))
    ).filter(pl.col("flow") != pl.col("old"))
    moves = pl.concat([moves.select("flow", "old"), moves.select(flow="reply", old="old_reply")]).drop_nulls()
    moves = moves.unique("flow", keep="first", maintain_order=True).filter(
        ~pl.col("old").is_in(pl.col("flow").implode())
    )
    if moves.is_empty():
        return packets, flows
    moves = moves.join(flows.select(*FLOW, old="flow"), on="old")
    return packets.view(partial(_moved, moves)), flows.join(moves, on="flow", how="anti")


def _moved(moves: pl.DataFrame, packets: pl.DataFrame) -> pl.DataFrame:
    names = dict(zip((*FLOW, "flow"), (*FLOW, "old"), strict=True))
    return packets.with_columns(
        pl.coalesce(of_flow(packets, moves, old), name).alias(name) for name, old in names.items()
    )


def with_round_trips(packets: Spool, flows: pl.DataFrame, heads: pl.DataFrame) -> Spool:
    """With `base_rtt_ns`, and as `ping_ns` by how much the spin bit's round trip then exceeded that."""
    opened = handshakes_ns(heads)
    both = pl.concat([opened, opened.join(flows, on="flow").select(flow="reply", base_rtt_ns="base_rtt_ns")])
    known = flows.select("flow", "reply").join(both, on="flow", how="left")
    runs = _true_spins(stacked(packets.map(lambda piece: spins(only_flows(piece, flows["flow"])))), known)
    known = known.join(runs.group_by("flow").agg(least=pl.col("rtt_ns").quantile(0.02, "lower")), on="flow", how="left")
    known = known.select("flow", base_rtt_ns=pl.min_horizontal("base_rtt_ns", "least").cast(pl.Int64))
    mostly_busy = ((pl.col("rtt_ns") * pl.col("busy")).sum() > pl.sum("rtt_ns") / 2).over("flow")
    queue_ns = pl.when("busy", mostly_busy).then((pl.col("rtt_ns") - pl.col("base_rtt_ns")).clip(0))
    runs = runs.join(known, on="flow").select("flow", "time_ns", ping_ns=queue_ns).sort("time_ns")

    def timed(piece: pl.DataFrame) -> pl.DataFrame:
        rows = piece.select("flow", "time_ns").join_asof(runs, on="time_ns", by="flow", check_sortedness=False)
        return rows.select("ping_ns", base_rtt_ns=of_flow(piece, known, "base_rtt_ns"))

    return packets.beside(packets.transform(timed))


def _true_spins(runs: pl.DataFrame, flows: pl.DataFrame) -> pl.DataFrame:
    """A host that does not spin may set the bit at random. One that does follows its peer, edge for edge."""
    runs = runs.join(flows, on="flow").with_columns(pair=pl.min_horizontal("flow", "reply")).sort("time_ns")
    in_step = (pl.col("flow") != pl.col("flow").shift()).mean().over("pair") > _IN_STEP
    lasts = (pl.col("rtt_ns") > _SOONEST * pl.col("base_rtt_ns")).fill_null(True)
    spun = runs.filter(in_step, lasts.mean().over("pair") > _IN_STEP, pl.len().over("flow") >= _FEWEST_SPINS)
    return spun.filter(lasts).select("flow", "time_ns", "rtt_ns", "busy")
