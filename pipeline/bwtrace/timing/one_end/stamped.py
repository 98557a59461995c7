"""Probes from one capture, with the send times that their payloads carry."""

from functools import partial
from threading import Event

import numpy as np
import polars as pl

from bwtrace.read.numbered import with_lost
from bwtrace.tables.constants import repeated
from bwtrace.tables.schemas import FLOW, HOSTS
from bwtrace.tables.spool.frames import only, per_group, stacked
from bwtrace.tables.spool.sorting import sorted_by
from bwtrace.tables.spool.spool import OWN, Spool
from bwtrace.timing.lookup import of_path, only_flows
from bwtrace.timing.one_end.echoes import one_leg
from bwtrace.timing.one_end.recognise import recognise
from bwtrace.timing.one_end.schedule import SCHEDULE, scheduled
from bwtrace.timing.repairs.datagrams import unmerged
from bwtrace.timing.repairs.fragments import reassemble
from bwtrace.timing.stamps.layout import Layout

_KEPT = (*FLOW, "flow")
_DELAY = pl.col("recv_ns") - pl.col("send_ns")
_OTHER_CLOCK_NS = 10**10
_REORDERED = 100  # numbers by which the network may put a probe out of place
_STRAY_NS = 600 * 10**9


def stamped_probes(packets: Spool) -> list[Spool]:
    datagrams = reassemble(packets)
    parts = [
        _stamped(datagrams.transform(partial(only_flows, flows=flows)), layout)
        for layout, flows in recognise(datagrams).items()
    ]
    if (requests := scheduled(datagrams)).height:
        timing = pl.lit(SCHEDULE, pl.Categorical)
        probes = requests.select(*_KEPT, "seq", "send_ns", size="ip_size", recv_ns="time_ns", timing=timing)
        parts.append(Spool.of(with_lost(probes)))
    parts = [part for part in parts if part.height]
    return _on_one_clock(parts) if len(parts) > 1 else parts


def _stamped(datagrams: Spool, layout: Layout) -> Spool:
    began = None
    if layout.wraps_s:
        firsts = datagrams.map(lambda piece: per_group(_received(piece, layout), ["src"], delay=_DELAY.first()))
        began = stacked(firsts).unique("src", keep="first")

    def stamps(piece: pl.DataFrame) -> pl.DataFrame:
        received = _received(piece, layout)
        if began is not None and layout.wraps_s:  # to the day that keeps the delay as it began
            period, first = round(layout.wraps_s * 10**9), pl.col("src").replace_strict(began["src"], began["delay"])
            received = received.with_columns(pl.col("send_ns") + (_DELAY - first + period // 2) // period * period)
        return one_leg(_without_strays(received))

    shuffled = Event()

    def probes(received: pl.DataFrame) -> pl.DataFrame:
        if datagrams.is_long and _is_shuffled(received):
            shuffled.set()
        return received.clear() if shuffled.is_set() else with_lost(received, 256**layout.seq.size)

    as_they_came = datagrams.with_margins(lambda piece: probes(stamps(piece)), "reading stamps")
    if not shuffled.is_set():
        return as_they_came
    as_sent = sorted_by(datagrams.with_margins(stamps, "reading stamps"), "send_ns")
    return as_sent.with_margins(partial(with_lost, modulus=256**layout.seq.size), "reading stamps")


def _is_shuffled(probes: pl.DataFrame) -> bool:
    """As after the receiver's clock was set back. A probe that seems lost may then be in another piece."""
    if probes["send_ns"].is_sorted():
        return False
    back = (pl.col("seq").diff() < -_REORDERED) & (pl.col("send_ns").diff() < 0)
    return bool(probes.select(back.over("flow", "stream").any()).item())


def _received(datagrams: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    in_pieces = pl.col("udp_size").fill_null(0) > 0
    probes = datagrams.select(*_KEPT, "payload_size", OWN, in_pieces=in_pieces, size="ip_size", recv_ns="time_ns")
    probes = only(probes.hstack(layout.read(datagrams)), pl.col("holds"))
    probes = (probes if layout.counts_bytes else unmerged(probes)).drop("holds", "payload_size", "in_pieces")
    return probes.with_columns(timing=repeated(pl.Categorical(), "stamp", probes.height))


def _without_strays(probes: pl.DataFrame) -> pl.DataFrame:
    """A flow's hello or goodbye packet can parse as a stamp, but its time is then far from the others'."""
    if not probes.height or np.ptp((probes["recv_ns"] - probes["send_ns"]).to_numpy()) <= _STRAY_NS:
        return probes
    return probes.filter(pl.any_horizontal((_DELAY.diff(k).abs() < _STRAY_NS).over("flow") for k in (1, -1, 2, -2)))


def _on_one_clock(parts: list[Spool]) -> list[Spool]:
    """Programs on one host may read different clocks, as iperf3 and iperf 2 do; their least delays are the same."""
    floors = (
        pl.concat(
            part.grouped(HOSTS, pl.len(), floor=_DELAY.min()).with_columns(part=k) for k, part in enumerate(parts)
        )
        .group_by(*HOSTS, "part")
        .agg(pl.col("len").sum(), pl.col("floor").min())
        .with_columns(shift=pl.col("floor") - pl.col("floor").sort_by("len", "part").last().over(HOSTS))
    )
    for (k,), shifts in floors.filter(pl.col("shift").abs() > _OTHER_CLOCK_NS).group_by("part"):
        parts[k] = parts[k].view(partial(_shifted, shifts))
    return parts


def _shifted(shifts: pl.DataFrame, probes: pl.DataFrame) -> pl.DataFrame:
    return probes.with_columns(pl.col("send_ns", "order_ns") + of_path(probes, shifts, "shift").fill_null(0))
