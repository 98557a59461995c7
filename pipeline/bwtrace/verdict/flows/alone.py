"""What each flow shows by itself."""

from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.estimators.own.tcp.even_drain import Drains, drains
from bwtrace.estimators.own.tcp.port import FEWEST_SPANS
from bwtrace.estimators.own.tcp.queue import KEPT_FULL
from bwtrace.passes.flows.by_group import CrossingStore
from bwtrace.passes.flows.store import FlowStore
from bwtrace.read.captures.network import TCP
from bwtrace.stages.flows.crossings import crossings
from bwtrace.stages.flows.deliveries import Deliveries
from bwtrace.stages.flows.spells import spells
from bwtrace.stages.flows.totals import totals
from bwtrace.tables.arrays import Bools, Floats
from bwtrace.tables.flow_probes import NO_FLOWS, FlowProbes
from bwtrace.tables.slices import Slices
from bwtrace.timing.tcp.header import Records
from bwtrace.timing.udp.rtp import LATE_FRAME_S
from bwtrace.verdict.causes.marks import slow_readers
from bwtrace.verdict.decide import CONTRADICTS
from bwtrace.verdict.events.of_flows import met_by_flows

BUSY = 1 / 2  # of a flow's time, for which a queue must have stood

FEWEST_LOSSES = 10  # by which to compare a flow with others
_FEWEST_CLOSE = 5  # gaps at one pace, which may be a link's

DURATION_S = pl.col("duration_s")
RATE = 8 * (pl.col("bytes") - pl.col("first_bytes")) / DURATION_S

_VALUE = pl.col("value_bps")
# Of the stretches of a long flow or group: the link's rate if they agree on it, and its limits.
ONE_RATE = (
    pl.when(pl.max("value_bps") < CONTRADICTS * pl.min("value_bps")).then(_VALUE.median()).alias("value_bps"),
    pl.min("low_bps"),
    pl.max("high_bps"),
)


class Seen(NamedTuple):
    flows: pl.DataFrame  # a row for each that has probes, in the order of their `number` in the store
    spells: pl.DataFrame  # of the transfers, in the same order; without columns if there are none
    met: pl.DataFrame  # outages and bufferbloat


def each_alone(store: FlowStore) -> tuple[Seen, CrossingStore]:
    """With what to compare the flows by."""
    adaptive, kept = _are(store, pl.col("traffic").is_not_null()), CrossingStore(store)
    found, cut, met, measure = [], [], [], partial(_of_chunk, adaptive, _are(store, pl.col("traffic") == "RTP"))
    for facts, own_spells, own_met, records in (
        store.map(measure, "measuring flows") if store.probes else [measure(NO_FLOWS)]
    ):
        found.append(facts)
        cut += own_spells
        met += own_met
        kept.add(facts["number"].to_numpy(), records)
    rows = pl.concat(found, rechunk=True).sort("number")
    if not rows["number"].is_unique().all():
        summed = pl.col(
            "sent",
            "packets",
            "lost",
            "retransmitted",
            "bytes",
            "missed_bytes",
            "deliveries",
            "active_s",
            "faster_runs",
        ).sum()
        least, most = (
            pl.min("first_ns", "first_bytes", "rtt_s"),
            pl.max("last_ns", "queue_s", "queued", "outran_link", "tick_s"),
        )
        rows = rows.group_by("number", maintain_order=True).agg(
            summed, least, most, pl.median("carried_bps", "link_pace"), *ONE_RATE
        )
    if store.exact:
        exact = {name: pl.lit(total, pl.Int64) for name, total in store.exact.items()}
        rows = rows.with_columns(pl.col("carried_bps") * exact["sent"] / pl.col("sent"), **exact)
    first_ns, last_ns = rows["first_ns"].to_numpy(), rows["last_ns"].to_numpy()  # numpy divides exactly
    rows = rows.with_columns(start_s=first_ns / 1e9, duration_s=(last_ns - first_ns) / 1e9)
    rows = rows.hstack(store.names[rows["number"]]).filter("wanted", pl.col("packets") > 0)
    all_spells = pl.concat(cut, rechunk=True).sort("number", maintain_order=True) if cut else pl.DataFrame()
    return Seen(rows, all_spells, pl.concat(met) if met else pl.DataFrame()), kept


def _are(store: FlowStore, kind: pl.Expr) -> Bools:
    """Whether each flow is TCP, or this."""
    return store.names.select(((pl.col("protocol") == TCP) | kind).fill_null(False)).to_series().to_numpy()


def _of_chunk(
    adaptive: Bools, fills_packets: Bools, chunk: FlowProbes
) -> tuple[pl.DataFrame, list[pl.DataFrame], list[pl.DataFrame], Records]:
    """The queue matters only to a sender that adapts, and for comparing flows."""
    (seen, row), count = Deliveries.of(chunk), len(chunk.flow)
    facts, is_transfer, may_share = totals(chunk, seen), adaptive[chunk.flow], len(adaptive) > 1
    if is_transfer.any() or may_share:
        facts |= _of_queue(seen, chunk.rtt_s, facts["queue_s"], (facts["last_ns"] - facts["first_ns"]) / 1e9)
    else:
        facts |= dict.fromkeys(("standing_s", "active_s", "link_pace"), np.zeros(count))
        facts |= dict.fromkeys(("outran_link", "queued"), np.zeros(count, np.bool_))
    cut = [pl.DataFrame(spells(chunk, seen, row, is_transfer, fills_packets[chunk.flow]))] if is_transfer.any() else []
    if cut and may_share:
        facts["queued"] &= ~np.isin(chunk.flow, slow_readers(cut[0]))
    found = Drains._make(np.full((len(Drains._fields), count), np.nan))
    # By RTP's clock, a sender's pacing seems a link, and streams whose frames are in step seem to share it.
    is_timed = chunk.tick_s < LATE_FRAME_S
    facts["queued"] &= is_timed
    busy = is_transfer & (seen.flows.counts > FEWEST_SPANS) & is_timed
    if (busy := busy & (facts["standing_s"] > BUSY * facts["active_s"])).any():
        for column, fitted in zip(found, drains(seen.only(busy), Slices(np.arange(busy.sum() + 1))), strict=True):
            column[busy] = fitted
    compared = (facts["queued"] | (facts["lost"] >= FEWEST_LOSSES)) & may_share
    return (
        pl.DataFrame(facts | found._asdict(), nan_to_null=True),
        cut,
        met_by_flows(chunk, seen, row, is_transfer),
        crossings(chunk, seen, row, compared),
    )


def _of_queue(seen: Deliveries, rtt_s: Floats, queue_s: Floats, duration_s: Floats) -> dict[str, Floats | Bools]:
    """A flow is `queued` if a queue stood for a good part of its time, or was there before its bursts began."""
    flows, standing_s = seen.flows, seen.standing_s
    was_there = flows.sum(seen.delay_s * ~seen.held_up) > seen.noise_s * flows.sum(~seen.held_up)
    is_deep = (flows.counts >= FEWEST_SPANS) & (queue_s > 2 * seen.noise_s)
    return {
        "standing_s": standing_s,
        "active_s": seen.active_s(np.nan_to_num(rtt_s)),
        "link_pace": np.where(flows.sum(seen.is_close) >= _FEWEST_CLOSE, seen.quick_pace, np.nan),
        "outran_link": flows.sum(seen.is_close & (seen.steps(seen.delay_s) > seen.gap_s / 2)) >= _FEWEST_CLOSE,
        "queued": is_deep & (was_there | (standing_s > KEPT_FULL * duration_s)),
    }
