"""Takes from a trace the ports and the period that the user asked for."""

import polars as pl

from bwtrace.read.captures.network import TCP, UDP
from bwtrace.tables.errors import UsageError
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.selection import Selection


def with_port(wanted: Selection, rows: Spool) -> Spool:
    """The rows with `port` at either end or at a tunnel's, and the later fragments, which have none."""
    if wanted.port is None:
        return rows
    if "src_port" not in rows:
        raise UsageError("this trace has no ports to choose from")
    has_port = (pl.col("src_port") == wanted.port) | (pl.col("dst_port") == wanted.port)
    has_port = has_port & pl.col("protocol").is_in([TCP, UDP]) | wanted.carried_by_port()
    if "fragment_offset" not in rows or not rows.any(pl.col("more_fragments")):
        return rows.where(has_port)
    follows = has_port.any().over("src", "dst", "ip_id") & (pl.col("fragment_offset") > 0)
    return rows.with_margins(lambda piece: piece.filter(has_port | follows), "choosing packets")


def in_period(wanted: Selection, rows: Spool, column: str) -> Spool:
    """The rows from `start` to `end`. One with no time goes with the one before."""
    if not (wanted.start or wanted.end) or (first := rows.min(pl.col(column))) is None:
        return rows
    start, end = wanted.start.at(first) if wanted.start else first, wanted.end.at(first) if wanted.end else 2**63 - 1
    return rows.where(pl.col(column).forward_fill().backward_fill().is_between(start, end, "left"))
