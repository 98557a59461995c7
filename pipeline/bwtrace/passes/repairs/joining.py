"""Joins the files that are parts of one trace."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import polars as pl

from bwtrace.passes.repairs.clocks import on_steady_clock
from bwtrace.read.formats import Trace
from bwtrace.tables.frames import stacked
from bwtrace.tables.schemas import FLOW
from bwtrace.tables.spool.sorting import sorted_by
from bwtrace.tables.spool.spool import Spool

_TIME, _NEEDED = pl.col("time_ns"), ("time_ns", "ip_size")


def joined_tables(tables: list[Trace]) -> Spool:
    """Each file numbered its own flows."""
    if len(tables) == 1:
        return tables[0].table.view(_with_valid_ports)
    parts, flows = [], 0
    for trace in tables:
        parts.append(trace.table.whole().with_columns(pl.col("flow") + flows))
        flows += parts[-1]["flow"].n_unique()
    return Spool.of(_with_valid_ports(stacked(parts)))


def _with_valid_ports(probes: pl.DataFrame) -> pl.DataFrame:
    """A simulator's or a log's may be any numbers."""
    return probes.with_columns(pl.col("^(src|dst)_port$").cast(pl.UInt16, strict=False))


def ip_packets(traces: list[Trace], warnings: list[str]) -> Spool:
    """In order of time, with flows numbered across the files, and once each where snapshots overlap."""
    parts = [trace.table.transform(_timed_ip) for trace in traces]
    if not any(part.height for part in parts):
        warnings.append(f"{traces[0].name}: has no IP packets with a capture time")
        return parts[0]
    steady = partial(on_steady_clock, name=traces[0].name, warnings=warnings)
    return (
        sorted_by(steady(parts[0]), "time_ns")
        if len(parts) == 1
        else _joined([part for part in parts if part.height], steady)
    )


def _timed_ip(frames: pl.DataFrame) -> pl.DataFrame:
    return frames.drop_nulls(_NEEDED) if any(frames[name].has_nulls() for name in _NEEDED) else frames


def _joined(parts: list[Spool], steady: Callable[[Spool], Spool]) -> Spool:
    spans = sorted((part.min(_TIME), part.max(_TIME), k) for k, part in enumerate(parts))
    parts = [parts[k] for *_, k in spans]
    own = [part.grouped(["flow"], pl.col(FLOW).first()).unique("flow").sort("flow") for part in parts]
    flows = pl.concat(own).select(FLOW).unique(maintain_order=True).with_row_index("number")
    renumbered = [
        part.view(partial(_renumbered, known.join(flows, on=FLOW, nulls_equal=True), place))
        for place, (part, known) in enumerate(zip(parts, own, strict=True))
    ]
    packets = sorted_by(steady(Spool.concat(renumbered)), "time_ns")
    if all(later[0] > earlier[1] for earlier, later in pairwise(spans)):
        return packets
    same = pl.struct("time_ns", "flow", "ip_id", "ttl", "payload_0", "payload_8").hash()
    first_seen = pl.col("part") == pl.col("part").first().over(same)
    return packets.with_margins(lambda piece: piece.filter(first_seen), "joining files")


def _renumbered(known: pl.DataFrame, place: int, packets: pl.DataFrame) -> pl.DataFrame:
    number = pl.col("flow").replace_strict(known["flow"], known["number"], return_dtype=pl.UInt32)
    return packets.with_columns(number, part=pl.lit(place, pl.UInt32))
