"""Finds the flows that share a queue, and what they show of its link together."""

from functools import partial

import numpy as np
import polars as pl

from bwtrace.estimators.own.tcp.even_drain import drains
from bwtrace.estimators.own.tcp.link import FASTER
from bwtrace.passes.flows.by_group import CrossingStore
from bwtrace.stages.flows.deliveries import Deliveries
from bwtrace.stages.flows.joint import jointly
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.slices import Slices
from bwtrace.timing.tcp.header import Records
from bwtrace.timing.udp.rtp import LATE_FRAME_S
from bwtrace.verdict.flows.alone import BUSY, FEWEST_LOSSES, ONE_RATE
from bwtrace.verdict.flows.ties import TurnTakers, moving_together, taking_turns

_ON_BEAT, _IN_TURNS = (0.1, 0.01), 3 / 4  # of a packet's time; and of the gaps
_RATES = ("value_bps", "low_bps", "high_bps")
_NO_GROUPS = pl.DataFrame(
    schema={"group": pl.Int64}
    | dict.fromkeys((f"joint_{name}" for name in _RATES), pl.Float64)
    | {
        "joint_in_turns": pl.Boolean,
        "joint_in_step": pl.Boolean,
        "joint_rate_bps": pl.Float64,
    }
)


def with_groups(flows: pl.DataFrame, store: CrossingStore) -> pl.DataFrame:
    """With `group`, which is null for most, and each group's `joint_` figures. A flow's even rate
    `may_be_share` if another had the same for as long, and they alternated or one of them ran faster at times.

    Turns are weighed first. A group that they show has a capacity, which keeps out flows that only move alike.
    """
    has_met = flows["queued"] | (flows["lost"] >= FEWEST_LOSSES)
    if has_met.sum() < 2 or not _any_at_once(flows, (has_met | flows["value_bps"].is_not_null()).to_numpy()):
        return flows.hstack(_NO_GROUPS.clear(flows.height)).with_columns(may_be_share=False)
    turns = taking_turns(flows, store)
    flows = flows.with_columns(twins=_connected(turns.twins, store.flows)[flows["number"].to_numpy()])
    flows = flows.with_columns(is_twin=pl.col("twins").is_duplicated())
    ran_faster = pl.col("is_twin") & (pl.max("faster_runs").over("twins") > 1).fill_null(False)
    flows = flows.with_columns(ran_faster=ran_faster, may_be_share=ran_faster)
    first = (
        _settled(flows, store, turns.likely[:0], turns)
        if len(turns.possible) + len(turns.twins)
        else flows.hstack(_NO_GROUPS.clear(flows.height))
    )
    if not len(sure := moving_together(first, store, turns.ruled_out)):
        return first
    sure = np.concatenate([sure, first.select("number", "group").drop_nulls().to_numpy()])
    wider = pl.lit(pl.Series(_connected(np.concatenate([sure, turns.possible]), store.flows))).gather("number")
    changes = pl.coalesce("group", "number").n_unique().over(wider) > 1
    again = _settled(first.filter(changes).select(flows.columns), store, sure, turns)
    return pl.concat([first.filter(~changes), again]).sort("number")


def _any_at_once(flows: pl.DataFrame, chosen: Bools) -> bool:
    """Whether one of these began before another had ended."""
    first_ns, last_ns = (np.sort(column.to_numpy()[chosen]) for column in flows["first_ns", "last_ns"])
    return bool((first_ns[1:] < last_ns[:-1]).any())


def _settled(flows: pl.DataFrame, store: CrossingStore, sure: Ints, turns: TurnTakers) -> pl.DataFrame:
    """Flows that `sure` pairs tie are a group. Those that only turns tie must also show one link together."""
    flows, settled = flows.with_columns(surely=_connected(sure, store.flows)[flows["number"].to_numpy()]), []
    # Two lines of one rate may roughly alternate by chance, but neither gains when the other pauses.
    gained = (~pl.col("is_twin") | pl.col("ran_faster")).all().over("group")
    in_turns = pl.col("joint_in_turns") & (gained | pl.col("joint_in_step"))
    is_sure = pl.col("group").is_null() | (pl.n_unique("surely").over("group") == 1)
    rate_bps = pl.coalesce(
        "joint_value_bps",
        pl.when(pl.count("value_bps") > 1).then(pl.median("value_bps")).over("group") * ~pl.col("is_twin"),
    )
    at_pace = (rate_bps * pl.col("link_pace").median().over("group") - 1).abs() < FASTER - 1
    for more in (
        np.concatenate([turns.possible, turns.twins]),
        turns.likely,
        sure,
    ):  # one false pair spoils a group, which then tries with fewer
        first = _connected(np.concatenate([sure, more]), store.flows)
        one, other = first[turns.ruled_out].T
        tried = _with_joint(flows.with_columns(group=first[flows["number"].to_numpy()]), store)
        spoiled = pl.col("group").is_in(pl.Series(one[one == other]).implode())
        holds = tried.select((is_sure | (at_pace | in_turns) & ~spoiled).fill_null(False)).to_series()
        settled.append(tried.filter(holds))
        alternated = tried.select(
            pl.col("may_be_share") | pl.col("is_twin") & pl.col("joint_in_turns").fill_null(False)
        )
        if (flows := flows.with_columns(alternated).filter(~holds)).is_empty():
            break
    return pl.concat(settled).drop("surely").sort("number")


def _connected(pairs: Ints, flows: int) -> Ints:
    """For each flow, the first of those that a chain of pairs ties it to."""
    first = np.arange(flows)
    while (ends := first[pairs]).size and (ends[:, 0] != ends[:, 1]).any():
        np.minimum.at(first, ends.max(axis=1), ends.min(axis=1))
        while (first != (further := first[first])).any():
            first = further
    return first


def _with_joint(flows: pl.DataFrame, store: CrossingStore) -> pl.DataFrame:
    flows = flows.with_columns(pl.when(pl.col("group").is_duplicated()).then("group"))
    joint = _jointly(grouped, store) if (grouped := flows.drop_nulls("group")).height else _NO_GROUPS
    return flows.join(joint, on="group", how="left", maintain_order="left")


def _jointly(flows: pl.DataFrame, store: CrossingStore) -> pl.DataFrame:
    """A row for each group."""
    shares = pl.when(pl.col("is_twin").all()).then(pl.sum(*_RATES)).name.prefix("shares_")
    groups = (
        flows.group_by("group")
        .agg(pl.sum("packets", "bytes"), pl.min("first_ns"), pl.max("last_ns"), shares)
        .sort("group")
    )
    group, tick_s, number = np.full(store.flows, -1), np.zeros(store.flows), flows["number"].to_numpy()
    group[number], tick_s[number] = groups["group"].search_sorted(flows["group"]), flows["tick_s"]
    extents = (groups[name].to_numpy() for name in ("packets", "first_ns", "last_ns"))
    stretches = store.map_groups(
        partial(_of_stretches, tick_s, groups["shares_value_bps"].to_numpy()[group]), group, *extents
    )
    found = [
        pl.DataFrame({"group": groups["group"].gather(k), **figures}, nan_to_null=True) for k, figures in stretches
    ]
    if not found:
        return _NO_GROUPS
    in_turns = pl.mean("on_beat") > _IN_TURNS
    joint = pl.concat(found).group_by("group").agg(*ONE_RATE, in_turns=in_turns, in_step=pl.mean("exactly") > _IN_TURNS)
    return joint.join(groups, on="group").select(
        "group",
        *(
            pl.when(pl.col("in_turns") & pl.col("value_bps").is_null())
            .then(f"shares_{name}")
            .otherwise(name)
            .alias(f"joint_{name}")
            for name in _RATES
        ),
        joint_in_turns="in_turns",
        joint_in_step="in_step",
        joint_rate_bps=8e9 * pl.col("bytes") / (pl.col("last_ns") - pl.col("first_ns")),
    )


def _of_stretches(tick_s: Floats, shares_bps: Floats, records: Records, stretches: Slices) -> dict[str, Floats]:
    """By flow, `shares_bps` is the sum of its group's equal shares, or NaN."""
    seen, sharing = jointly(records, stretches, tick_s)
    found, standing_s, active_s = drains(seen, sharing), sharing.sum(seen.standing_s), sharing.sum(seen.active_s(0.0))
    is_shown = (standing_s > BUSY * active_s) & (sharing.max(seen.tick_s) < LATE_FRAME_S)
    fitted = {name: np.where(is_shown, rates, np.nan) for name, rates in found._asdict().items()}
    rate_bps = np.fmax(found.value_bps, shares_bps[stretches.first(records["flow"], 0)])
    on_beat, exactly = _on_beat(seen, seen.flows.joined(sharing), sharing.max(seen.packet_bits) / rate_bps)
    return fitted | {"on_beat": on_beat, "exactly": exactly}


def _on_beat(seen: Deliveries, links: Slices, packet_s: Floats) -> list[Floats]:
    """The shares of the gaps between two flows' deliveries that are whole packets' times: roughly, and exactly."""
    order = np.argsort(seen.recv_s, kind="stable")
    beats = np.diff(seen.recv_s[order], prepend=0) / links.spread(packet_s)
    changes = np.diff(seen.flows.spread(np.arange(len(seen.flows), dtype=np.int32))[order], prepend=0) != 0
    off = np.where(changes & (beats > 1 / 2), np.abs(beats - beats.round()), 1)
    return [links.sum(off < slack) / links.sum(changes).clip(1) for slack in _ON_BEAT]
