"""Finds the flows that share a queue, and what they show of its link together."""

import numpy as np
import polars as pl

from bwtrace.estimators.own.tcp.even_drain import drains
from bwtrace.estimators.own.tcp.link import FASTER
from bwtrace.passes.flows.by_group import EXTENT, map_groups
from bwtrace.passes.flows.store import FlowStore
from bwtrace.stages.flows.deliveries import Deliveries
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.slices import Slices
from bwtrace.verdict.flows.alone import BUSY, ONE_RATE
from bwtrace.verdict.flows.ties import moving_together, taking_turns

_ON_BEAT, _IN_TURNS = 0.1, 3 / 4  # of a packet's time; and of the gaps


def with_groups(flows: pl.DataFrame, store: FlowStore) -> pl.DataFrame:
    """With `group`, which is null for most, and each group's `joint_` figures."""
    sure, turns, settled = moving_together(flows, store), taking_turns(flows, store), []
    flows = flows.with_columns(surely=_connected(sure, store.names.height)[flows["number"].to_numpy()])
    is_sure = pl.col("group").is_null() | (pl.n_unique("surely").over("group") == 1)
    at_pace = (pl.col("joint_value_bps") * pl.col("link_pace").median().over("group") - 1).abs() < FASTER - 1
    for more in (turns.possible, turns.likely, sure):  # one false pair spoils a group, which then tries with fewer
        first = _connected(np.concatenate([sure, more]), store.names.height)
        one, other = first[turns.ruled_out].T
        tried = _with_joint(flows.with_columns(group=first[flows["number"].to_numpy()]), store)
        spoiled = pl.col("group").is_in(pl.Series(one[one == other]).implode())
        holds = (is_sure | (at_pace | pl.col("joint_in_turns")) & ~spoiled).fill_null(False)
        settled.append(tried.filter(holds))
        if (flows := tried.filter(~holds).select(flows.columns)).is_empty():
            break
    return pl.concat(settled).sort("number")


def _connected(pairs: Ints, flows: int) -> Ints:
    """For each flow, the first of those that a chain of pairs ties it to."""
    first = np.arange(flows)
    while (ends := first[pairs]).size and (ends[:, 0] != ends[:, 1]).any():
        np.minimum.at(first, ends.max(axis=1), ends.min(axis=1))
        while (first != (further := first[first])).any():
            first = further
    return first


def _with_joint(flows: pl.DataFrame, store: FlowStore) -> pl.DataFrame:
    flows = flows.with_columns(pl.when(pl.col("group").is_duplicated()).then("group"))
    return flows.join(_jointly(flows.drop_nulls("group"), store), on="group", how="left", maintain_order="left")


def _jointly(flows: pl.DataFrame, store: FlowStore) -> pl.DataFrame:
    """A row for each group."""
    extents = flows.group_by("group").agg(pl.sum("packets"), pl.min("first_ns"), pl.max("last_ns")).sort("group")
    group, found = np.full(store.names.height, -1), [_NO_GROUPS]
    if flows.height:
        group[flows["number"].to_numpy()] = extents["group"].search_sorted(flows["group"]).to_numpy()
        stretches = map_groups(
            store, group, extents.drop("group").to_numpy(structured=True).astype(EXTENT), _of_stretches
        )
        found += [
            pl.DataFrame({"group": extents["group"].gather(numbers), **figures}, nan_to_null=True)
            for numbers, figures in stretches
        ]
    joint = (
        pl.concat(found)
        .group_by("group")
        .agg(*ONE_RATE, busy=pl.sum("standing_s") > BUSY * pl.sum("active_s"), in_turns=pl.mean("on_beat") > _IN_TURNS)
    )
    return joint.select("group", pl.exclude("group").name.prefix("joint_"))


_NO_GROUPS = pl.DataFrame(
    schema={"group": pl.Int64}
    | dict.fromkeys(("value_bps", "low_bps", "high_bps", "standing_s", "active_s", "on_beat"), pl.Float64)
)


def _of_stretches(seen: Deliveries, sharing: Slices) -> dict[str, Floats]:
    found, links = drains(seen, sharing), seen.flows.joined(sharing)
    standing_s, active_s = sharing.sum(seen.standing_s), sharing.sum(seen.active_s(0.0))
    fitted = {name: np.where(standing_s > BUSY * active_s, rates, np.nan) for name, rates in found._asdict().items()}
    packet_s, link = sharing.max(seen.packet_bits) / found.value_bps, links.spread(np.arange(len(links)))
    order = np.lexsort([seen.recv_s, link])
    beats = np.diff(seen.recv_s[order], prepend=0) / packet_s[link]
    changes = np.diff(seen.flows.spread(np.arange(len(seen.flows)))[order], prepend=0) != 0
    on_beat = changes & (beats > 1 / 2) & (np.abs(beats - beats.round()) < _ON_BEAT)
    return fitted | {
        "standing_s": standing_s,
        "active_s": active_s,
        "on_beat": links.sum(on_beat) / links.sum(changes).clip(1),
    }
