"""Notices a table whose send and receive times are in each other's column."""

import polars as pl

from bwtrace.tables.schemas import HOSTS
from bwtrace.tables.spool.spool import Spool, piece_rows
from bwtrace.timing.two_ends.directions import FEWEST, looks_reversed

_SEND, _RECV = pl.col("send_ns"), pl.col("recv_ns")


def turned_round(probes: Spool, warnings: list[str]) -> Spool:
    """Clocks may differ by any amount, so a delay below zero proves nothing. Its course does, and so do losses."""
    head = probes.slice(0, piece_rows()).filter(timing="table")
    if head.height < FEWEST or head.select((pl.col("lost") & _SEND.is_not_null()).any()).item():
        return probes
    timed = head.drop_nulls(["send_ns", "recv_ns"]).filter(pl.col(name) == pl.col(name).first() for name in HOSTS)
    if timed.height < FEWEST:
        return probes
    send, recv = (timed.sort("recv_ns")[name].to_numpy() for name in ("send_ns", "recv_ns"))
    early = bool((recv < send).all())
    if not looks_reversed(recv, recv - send) and not (early and looks_reversed(recv, recv - send, by_start_alone=True)):
        return probes
    warnings.append(
        "the delays hang from a ceiling, as no queue's do, so the send and receive times are taken as swapped"
    )
    turned = probes.view(lambda piece: piece.with_columns(send_ns=_RECV, recv_ns=_SEND))
    return turned.transform(lambda piece: piece.with_columns(order_ns=_SEND.forward_fill().backward_fill()))
