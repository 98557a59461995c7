"""Which flows belong together: by delays or losses that moved together, or by the turns that they took."""

from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.passes.flows.by_group import CrossingStore
from bwtrace.stages.flows.crossings import CROSSING
from bwtrace.stages.flows.series import Binned
from bwtrace.tables.arrays import NO_TIME, Bools, Floats, Ints
from bwtrace.tables.slices import Slices
from bwtrace.timing.tcp.header import Records
from bwtrace.verdict.decide import CONTRADICTS
from bwtrace.verdict.flows.alone import DURATION_S, FEWEST_LOSSES, RATE
from bwtrace.verdict.flows.likely_pairs import likely_pairs
from bwtrace.verdict.flows.together import moved_together
from bwtrace.verdict.flows.turns import evidence_of_turns, neighbours

_QUEUED = pl.col("queued")
_IS_ALONE = (pl.col("value_bps") < CONTRADICTS * RATE).fill_null(False)
_FILLS_LINK = _IS_ALONE | (CONTRADICTS * pl.col("joint_rate_bps") > pl.col("joint_value_bps")).fill_null(False)
_BIN_S = (0.01, 0.1)  # the shortest and the longest
_MOST_ROWS = 4_000_000  # bins or packets that are held of all flows together
_SAMPLED_NS = 2 * 10**9  # where the packets are more, some stretches of this length stand for all
_SAME_SHARE = 0.005  # two rates
_SAME_TIME = 0.1  # of a flow's duration
_NO_PAIRS: Ints = np.zeros((0, 2), np.int64)


def moving_together(flows: pl.DataFrame, store: CrossingStore, overlapping: Ints) -> Ints:
    """Pairs of flows' numbers. Those that each outran a link, and were `overlapping` at its pace, are on two."""
    overlapping = overlapping[np.isin(overlapping, flows.filter("outran_link")["number"].to_numpy()).all(axis=1)]
    found = [_NO_PAIRS]
    for chosen, of_losses in ((_QUEUED, False), (pl.col("lost") >= FEWEST_LOSSES, True)):
        if (candidates := flows.filter(chosen)).select((~_FILLS_LINK).any()).item() and candidates.height > 1:
            series = _series(candidates, store, of_losses)
            pairs = _on_one_link(likely_pairs(series), candidates)
            pairs = pairs[~np.isin(pairs @ [store.flows, 1], overlapping @ [store.flows, 1])]
            found.append(pairs[moved_together(series, pairs, candidates.height)])
    return np.concatenate(found)


class TurnTakers(NamedTuple):
    """Pairs of flows. They share a link if all that are so tied also show it together."""

    possible: Ints
    likely: Ints
    ruled_out: Ints
    twins: Ints  # with equal rates, as a fair queue gives


def taking_turns(flows: pl.DataFrame, store: CrossingStore) -> TurnTakers:
    pairs, evidence = _in_one_queue(flows.filter(_QUEUED, ~_IS_ALONE).drop_nulls("link_pace"), store)
    return TurnTakers(pairs[evidence > 1], pairs[evidence > 2], pairs[evidence < 0], _with_equal_shares(flows))


def _wanted(flows: pl.DataFrame, store: CrossingStore) -> Bools:
    wanted = np.zeros(store.flows, np.bool_)
    wanted[flows["number"].to_numpy()] = True
    return wanted


def _in_one_queue(flows: pl.DataFrame, store: CrossingStore) -> tuple[Ints, Floats]:
    if flows.height < 2:
        return _NO_PAIRS, np.zeros(0)
    wanted, one_in = _wanted(flows, store), int(flows["packets"].sum()) // _MOST_ROWS + 1
    pairs = neighbours(*(flows[name].to_numpy() for name in ("number", "link_pace", "first_ns")))
    if not len(pairs := _on_one_link(pairs, flows)):
        return pairs, np.zeros(0)

    def sampled(records: Records) -> Records:
        kept = wanted[records["flow"]] & ~records["lost"]
        if one_in == 1:
            return records.take(np.flatnonzero(kept))
        kept &= records["seen_ns"] // _SAMPLED_NS % one_in == 0
        taken = records.take(rows := np.flatnonzero(kept))
        taken["is_close"] &= np.diff(records["seen_ns"] // _SAMPLED_NS, prepend=0)[rows] == 0
        return taken

    found = np.concatenate([each.view(np.int64) for each in store.map(sampled, wanted)]).view(CROSSING)
    return pairs, evidence_of_turns(found.take(np.argsort(found["flow"], kind="stable")), pairs)


def _with_equal_shares(flows: pl.DataFrame) -> Ints:
    """Flows that drained at one rate for the same time may have had their shares of a fair queue."""
    if flows["value_bps"].count() < 2:
        return _NO_PAIRS
    value, slack_ns = pl.col("value_bps"), _SAME_TIME * 1e9 * DURATION_S
    follows = (pl.col("rate").diff() == 0) & pl.all_horizontal(pl.col("first_ns", "last_ns").diff().abs() < slack_ns)
    even = (
        flows.filter(_IS_ALONE)
        .sort(value)
        .with_columns(rate=(value.diff() > _SAME_SHARE * value).fill_null(True).cum_sum())
    )
    pairs = even.sort("rate", "first_ns").select("number", before=pl.when(follows).then(pl.col("number").shift()))
    return pairs.drop_nulls().to_numpy().astype(np.int64)


def _series(flows: pl.DataFrame, store: CrossingStore, of_losses: bool) -> Binned:
    """A bin holds about one delivery of a slow flow, or one loss."""
    gap_s = DURATION_S / pl.col("lost" if of_losses else "deliveries")
    usual_s = pl.coalesce(gap_s.filter(~_IS_ALONE).quantile(0.75), gap_s.quantile(0.75)).clip(*_BIN_S)
    countable_s = (pl.max("last_ns") - pl.min("first_ns")) / 1e18  # in 32 bits
    width_s = flows.select(pl.max_horizontal(usual_s, pl.sum("active_s") / _MOST_ROWS, countable_s)).item()
    wanted = _wanted(flows, store)
    binned = partial(_binned, wanted, flows["first_ns"].to_numpy().min(), round(width_s * 1e9), of_losses)
    return Binned.joined(list(store.map(binned, wanted)))


def _binned(wanted: Bools, origin_ns: int, width_ns: int, of_losses: bool, records: Records) -> Binned:
    """A bin's least delay is free of the waits behind the flow's own burst."""
    row = np.flatnonzero(wanted[records["flow"]] & (of_losses or records["recv_ns"] != NO_TIME))
    values, how = (records["lost"][row], Slices.mean) if of_losses else (records["delay_s"][row], Slices.min)
    return Binned.of(records["flow"][row], (records["seen_ns"][row] - origin_ns).clip(0), values, width_ns, how)


def _on_one_link(pairs: Ints, flows: pl.DataFrame) -> Ints:
    """A link whose rate one of the two shows must have that rate for the other too, and room for both.

    A flow that is in a group already stands for all of that.
    """
    figures = flows.select(
        pl.coalesce("^joint_rate_bps$", RATE), pl.coalesce("^joint_value_bps$", "value_bps"), "first_ns", "last_ns"
    ).to_numpy()
    row = np.zeros(flows["number"][-1] + 1, np.int64)
    row[flows["number"].to_numpy()] = np.arange(flows.height)
    ends = row[pairs.T]
    rate, link, first, last = (column.take(ends) for column in figures.T)
    overlap = last.min(axis=0) - first.max(axis=0)
    need = np.fmax(rate + rate[::-1] * overlap / (last - first).clip(1), link[::-1])
    return np.asarray(pairs[(overlap > 0) & ~(need > CONTRADICTS * link).any(axis=0)])
