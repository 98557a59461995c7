"""Finds the flows that carry stamps, and reads their probes."""

from functools import partial
from itertools import pairwise
from threading import Event

import polars as pl

from bwtrace.passes.repairs.captures import reassemble
from bwtrace.read.captures.network import TCP
from bwtrace.read.numbered import with_lost
from bwtrace.tables.constants import is_constant
from bwtrace.tables.frames import only, per_group, stacked
from bwtrace.tables.schemas import HOSTS, PAYLOAD_WORDS
from bwtrace.tables.spool.sorting import sorted_by
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.lookup import in_flows, of_path, only_flows
from bwtrace.timing.one_end.echoes import one_leg
from bwtrace.timing.one_end.recognise import MIN_PACKETS, best_layouts
from bwtrace.timing.one_end.schedule import IS_IRTT, SCHEDULE, scheduled
from bwtrace.timing.one_end.stamped import KEPT, RAW_DELAY, is_shuffled, with_stamps, without_strays
from bwtrace.timing.stamps.layout import Layout

_OTHER_CLOCK_NS = 10**10
_USABLE = (pl.col("protocol") != TCP) & (pl.col("payload_captured") >= 10)
_READ = ("flow", "time_ns", "protocol", "payload_size", "payload_captured", *PAYLOAD_WORDS)
_SAMPLE_PACKETS = 256
_MAX_FLOWS = 4096  # those with the most packets


def stamped_probes(packets: Spool) -> list[Spool]:
    datagrams = reassemble(packets)
    parts = [
        _stamped(datagrams.transform(partial(only_flows, flows=flows)), layout)
        for layout, flows in recognise(datagrams).items()
    ]
    if (requests := scheduled(datagrams.where(IS_IRTT).whole())).height:
        timing = pl.lit(SCHEDULE, pl.Categorical)
        probes = requests.select(*KEPT, "seq", "send_ns", size="ip_size", recv_ns="time_ns", timing=timing)
        parts.append(Spool.of(with_lost(probes)))
    parts = [part for part in parts if part.height]
    return _on_one_clock(parts) if len(parts) > 1 else parts


def _stamped(datagrams: Spool, layout: Layout) -> Spool:
    began = None
    if layout.wraps_s:
        firsts = datagrams.map(lambda piece: per_group(with_stamps(piece, layout), ["src"], delay=RAW_DELAY.first()))
        began = stacked(firsts).unique("src", keep="first")

    def stamps(piece: pl.DataFrame) -> pl.DataFrame:
        received = with_stamps(piece, layout)
        if began is not None and layout.wraps_s:  # to the day that keeps the delay as it began
            period, first = round(layout.wraps_s * 10**9), pl.col("src").replace_strict(began["src"], began["delay"])
            received = received.with_columns(pl.col("send_ns") + (RAW_DELAY - first + period // 2) // period * period)
        return one_leg(without_strays(received))

    shuffled = Event()

    def probes(received: pl.DataFrame) -> pl.DataFrame:
        if datagrams.is_long and is_shuffled(received):
            shuffled.set()
        return received.clear() if shuffled.is_set() else with_lost(received, 256**layout.seq.size)

    as_they_came = datagrams.with_margins(lambda piece: probes(stamps(piece)), "reading stamps")
    if not shuffled.is_set():
        return as_they_came
    as_sent = sorted_by(datagrams.with_margins(stamps, "reading stamps"), "send_ns")
    return as_sent.with_margins(partial(with_lost, modulus=256**layout.seq.size), "reading stamps")


def _on_one_clock(parts: list[Spool]) -> list[Spool]:
    """Programs on one host may read different clocks, as iperf3 and iperf 2 do; their least delays are the same."""
    floors = (
        pl.concat(
            part.grouped(HOSTS, pl.len(), floor=RAW_DELAY.min()).with_columns(part=k) for k, part in enumerate(parts)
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


def recognise(packets: Spool) -> dict[Layout, pl.Series]:
    """The flows that each layout explains best."""
    flows = packets.grouped(["flow"], len=_USABLE.sum().cast(pl.Int64)).group_by("flow").sum()
    flows = flows.filter(pl.col("len") >= MIN_PACKETS).top_k(_MAX_FLOWS, by=["len", "flow"])
    if flows.is_empty():
        return {}
    return best_layouts(_first_packets(packets, flows))


def _first_packets(packets: Spool, flows: pl.DataFrame) -> pl.DataFrame:
    wanted, heads = flows["len"].clip(upper_bound=_SAMPLE_PACKETS).sum(), packets.slice(0, 0).select(_READ)
    for span in pairwise(packets.borders):
        piece = only(packets.slice(*span), _USABLE & in_flows(flows["flow"]))
        rows = stacked([heads, piece.select(_READ)])
        heads = rows.head(_SAMPLE_PACKETS) if is_constant(rows["flow"]) else rows.group_by("flow").head(_SAMPLE_PACKETS)
        if heads.height >= wanted:
            break
    return heads
