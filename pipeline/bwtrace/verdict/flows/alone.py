"""What each flow shows by itself."""

from collections.abc import Mapping
from functools import partial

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
from bwtrace.stages.flows.totals import totals
from bwtrace.tables.arrays import Bools, Floats
from bwtrace.tables.flow_probes import NO_FLOWS, FlowProbes
from bwtrace.tables.result import Restraint
from bwtrace.tables.slices import Slices
from bwtrace.timing.tcp.header import Records
from bwtrace.verdict.causes.of_flows import HELD, seconds_held
from bwtrace.verdict.causes.pauses import RESTRAINTS
from bwtrace.verdict.decide import CONTRADICTS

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


def mostly(restraint: Restraint, share: float = 2 / 3) -> pl.Expr:
    """Whether a flow was held back by this for so much of its time."""
    return pl.col(HELD[RESTRAINTS.index(restraint)]) > share * pl.sum_horizontal(HELD)


def each_alone(store: FlowStore) -> tuple[pl.DataFrame, CrossingStore]:
    """A row for each flow that has probes, in the order of their `number` in the store; and what to compare them by."""
    adaptive, kept = (store.names["protocol"] == TCP).fill_null(False).to_numpy(), CrossingStore(store)
    found, measure = [], partial(_of_chunk, adaptive)
    for facts, records in store.map(measure, "measuring flows") if store.probes else [measure(NO_FLOWS)]:
        found.append(facts)
        kept.add(facts["number"].to_numpy(), records)
    rows = pl.concat(found, rechunk=True).sort("number")
    if not rows["number"].is_unique().all():
        summed = pl.col(
            "sent", "packets", "lost", "retransmitted", "bytes", "deliveries", "standing_s", "active_s", *HELD
        ).sum()
        least, most = (
            pl.min("first_ns", "first_bytes", "rtt_s"),
            pl.max("last_ns", "queue_s", "queued", "outran_link", "tick_s"),
        )
        rows = rows.group_by("number", maintain_order=True).agg(
            summed, least, most, pl.median("carried_bps", "link_pace"), *ONE_RATE
        )
    first_ns, last_ns = rows["first_ns"].to_numpy(), rows["last_ns"].to_numpy()  # numpy divides exactly
    rows = rows.with_columns(start_s=first_ns / 1e9, duration_s=(last_ns - first_ns) / 1e9)
    return rows.hstack(store.names[rows["number"]]).filter("wanted", pl.col("packets") > 0), kept


def _of_chunk(adaptive: Bools, chunk: FlowProbes) -> tuple[pl.DataFrame, Records]:
    """Only a sender that adapts is fitted, and only if it kept a queue standing."""
    (seen, row), found = Deliveries.of(chunk), Drains._make(np.full((3, len(chunk.flow)), np.nan))
    facts = totals(chunk, seen)
    queued = (
        adaptive[chunk.flow] & (seen.flows.counts > FEWEST_SPANS) & (facts["standing_s"] > BUSY * facts["active_s"])
    )
    if queued.any():
        for column, fitted in zip(found, drains(seen.only(queued), Slices(np.arange(queued.sum() + 1))), strict=True):
            column[queued] = fitted
    facts["link_pace"] = np.where(seen.flows.sum(seen.is_close) >= _FEWEST_CLOSE, seen.quick_pace, np.nan)
    facts["outran_link"] = seen.flows.sum(seen.is_close & (seen.steps(seen.delay_s) > seen.gap_s / 2)) >= _FEWEST_CLOSE
    facts["queued"] = _met_queue(seen, facts)
    compared = (facts["queued"] | (facts["lost"] >= FEWEST_LOSSES)) & (len(adaptive) > 1)
    held = (
        seconds_held(chunk, seen, row) if adaptive[chunk.flow].any() else dict.fromkeys(HELD, np.zeros(len(chunk.flow)))
    )
    return pl.DataFrame(facts | held | found._asdict(), nan_to_null=True), crossings(chunk, seen, row, compared)


def _met_queue(seen: Deliveries, facts: Mapping[str, Floats]) -> Bools:
    """One that stood for a good part of the time, or that was there when a burst began, and so is not only its own."""
    found = seen.flows.sum(seen.delay_s * ~seen.held_up) > seen.noise_s * seen.flows.sum(~seen.held_up)
    stood = facts["standing_s"] > KEPT_FULL * (facts["last_ns"] - facts["first_ns"]) / 1e9
    return np.asarray((seen.flows.counts >= FEWEST_SPANS) & (facts["queue_s"] > 2 * seen.noise_s) & (found | stood))
