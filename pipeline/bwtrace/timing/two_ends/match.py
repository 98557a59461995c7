"""Finds each packet of one capture in another, by what no router changes."""

import numpy as np
import polars as pl

from bwtrace.read.captures.network import TCP
from bwtrace.tables.arrays import Bools, Ints
from bwtrace.tables.frames import array_of, per_group
from bwtrace.tables.schemas import FLOW
from bwtrace.timing.identity import common_payload, identity, timestamps
from bwtrace.timing.keys import ABSENT, REPEATED, mixed, partners
from bwtrace.timing.lookup import in_flows, of_flow, only_flows

_MIN_VOTES = 3
_LATE_NS = 10**7


def match(here: pl.DataFrame, there: pl.DataFrame, anchors: pl.DataFrame | None = None) -> pl.DataFrame:
    """Rows `here`, `there`: the same packet in two captures, each in time order.

    `extra_copies` counts the further sightings there of a packet that was seen once here. A row with a null `there`
    is a packet that has too many look-alikes to be told from them. Stretches of longer
    captures come with `anchors`: the `time_ns` and `shift_ns` of pairs that are known already.
    """
    by_id = not (here["ip_id"].has_nulls() or there["ip_id"].has_nulls())
    common = common_payload(here, there)
    a, b = (
        packets.select("time_ns", "flow", row=pl.row_index(), key=pl.Series(identity(packets, common, by_id)))
        for packets in (here, there)
    )
    flows = _same_flows(here, there, a, b)
    a = only_flows(a, flows["flow"])
    keys = mixed(a["key"].to_numpy(), of_flow(a, flows, "other").to_numpy()), mixed(*map(array_of, b["key", "flow"]))
    a, b = (rows.select("row", "time_ns", key=pl.Series(key)) for rows, key in zip((a, b), keys, strict=True))
    partner, repeated = partners(*keys)
    if repeated.any():  # TCP's timestamp tells a retransmission from the first copy
        ours, theirs = np.flatnonzero(partner == REPEATED), np.flatnonzero(repeated)
        again, _ = partners(_with_timestamp(here, a[ours]), _with_timestamp(there, b[theirs]))
        partner[ours[again >= 0]], repeated[theirs[again[again >= 0]]] = theirs[again[again >= 0]], False
    if (array_of(here["protocol"]) == TCP).any():
        found = np.flatnonzero(partner >= 0)
        partner[found[_other_copies(here, there, a["row"].to_numpy()[found], partner[found])]] = ABSENT
    sure = pl.DataFrame({"here": a["row"], "there": partner.view(np.uint32)}).filter(pl.Series(partner >= 0))
    if not (repeated.any() and (partner == REPEATED).any()):
        return sure.with_columns(extra_copies=pl.lit(0, pl.UInt32))
    a, b = a.filter(partner == REPEATED), b.filter(repeated)
    times = here["time_ns"].gather(sure["here"])
    timed = sure.with_columns(times, shift_ns=there["time_ns"].gather(sure["there"]) - times)
    copied = a.unique("key", keep="none").join(b.group_by("key").len(), on="key")
    copies = pl.col("here").replace_strict(copied["row"], copied["len"] - 1, default=0, return_dtype=pl.UInt32)
    return pl.concat([sure, _match_repeats(a, b, timed, anchors)]).with_columns(extra_copies=copies)


def _other_copies(here: pl.DataFrame, there: pl.DataFrame, ours: Ints, theirs: Ints) -> Bools:
    """Each capture may have just one of a segment's copies, and not the same. A firewall may rewrite all timestamps."""
    one, other = timestamps(here)[ours], timestamps(there)[theirs]
    differ = (one != other) & (one > 0) & (other > 0)
    return np.asarray(differ & (2 * differ.sum() < np.count_nonzero(one)))


def _with_timestamp(packets: pl.DataFrame, keyed: pl.DataFrame) -> Ints:
    return mixed(keyed["key"].to_numpy(), timestamps(packets.select("protocol", "payload_16")[keyed["row"]]))


def _same_flows(here: pl.DataFrame, there: pl.DataFrame, a: pl.DataFrame, b: pl.DataFrame) -> pl.DataFrame:
    """Each `flow` here with the `other` there: by its addresses or, behind a NAT, by its packets."""
    ours, theirs = (per_group(packets, ["flow"], pl.col(FLOW).first()) for packets in (here, there))
    same = ours.join(theirs, on=FLOW, nulls_equal=True).select("flow", other="flow_right")
    if same.height in (ours.height, theirs.height):
        return same
    a = a.filter(~in_flows(same["flow"])).unique("key", keep="none")
    b = b.filter(~in_flows(same["other"])).unique("key", keep="none")
    votes = a.join(b, on="key").group_by("flow", other="flow_right").len()
    winners = votes.filter(pl.col("len") >= _MIN_VOTES).sort("len", "other").unique("flow", keep="last")
    return pl.concat([same, winners.select("flow", "other")])


def _join(a: pl.DataFrame, b: pl.DataFrame, *on: str) -> pl.DataFrame:
    return a.join(b, on=on, maintain_order="left").select(
        "time_ns", here="row", there="row_right", shift_ns=pl.col("time_ns_right") - pl.col("time_ns")
    )


def _match_repeats(a: pl.DataFrame, b: pl.DataFrame, sure: pl.DataFrame, known: pl.DataFrame | None) -> pl.DataFrame:
    """Look-alikes pair up in order when both captures have as many; else by when each is due."""
    count, turn = pl.len().over("key").alias("count"), pl.int_range(pl.len()).over("key").alias("turn")
    in_order = _join(a.with_columns(count, turn), b.with_columns(count, turn), "key", "count", "turn")
    anchors = known if known is not None else sure if sure.height >= _MIN_VOTES else in_order
    if anchors.is_empty():
        return a.select(here="row", there=pl.lit(None, pl.UInt32))
    origin, base = anchors["time_ns"][0], anchors["shift_ns"][0]
    shifts = (anchors["shift_ns"] - base).rolling_median(5, min_samples=1, center=True).to_numpy()
    shift = np.interp(a["time_ns"] - origin, anchors["time_ns"] - origin, shifts)
    doubt = float(np.ptp(shifts))
    a = a.with_columns(due_ns=pl.col("time_ns") + base + pl.Series(shift.astype(np.int64)))

    # Equal counts can be a coincidence of captures that started and ended apart.
    due = in_order.join(a.select("due_ns", here="row"), on="here")
    late = (pl.col("time_ns") + pl.col("shift_ns") - pl.col("due_ns")).abs()
    in_order = due.filter(late <= doubt + (10**9 if known is None else _LATE_NS)).select("here", "there")
    a = a.join(in_order, left_on="row", right_on="here", how="anti", maintain_order="left")
    b = b.join(in_order, left_on="row", right_on="there", how="anti", maintain_order="left")

    gaps = (pl.col("time_ns").diff(k).abs().over("key") for k in (1, -1))
    a = a.with_columns(crowded=(pl.min_horizontal(gaps) <= doubt).fill_null(False))
    crowded = a.filter(pl.col("crowded"), pl.len().over("key") > _MIN_VOTES)
    a = a.join(crowded, on="row", how="anti").sort("due_ns")
    theirs = b.select("key", there="row", due_ns="time_ns", seen_ns="time_ns")
    nearest = a.join_asof(theirs, on="due_ns", by="key", strategy="nearest", check_sortedness=False)
    miss = (pl.col("seen_ns") - pl.col("due_ns")).abs()
    by_time = nearest.filter(miss <= doubt + _LATE_NS).sort(miss, "row").unique("there", keep="first")
    unknown = crowded.select(here="row", there=pl.lit(None, pl.UInt32))
    return pl.concat([in_order, by_time.select(here="row", there="there"), unknown])
