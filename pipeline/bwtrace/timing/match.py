"""Finds each packet of one capture in another, by what no router changes."""

import numpy as np
import polars as pl

from bwtrace.read.network import PAYLOAD_BYTES, TCP
from bwtrace.tables.schemas import FLOW, PAYLOAD_WORDS

_MIN_VOTES = 3
_LATE_NS = 10**7


def match(here: pl.DataFrame, there: pl.DataFrame, anchors: pl.DataFrame | None = None) -> pl.DataFrame:
    """Rows `here`, `there`: the same packet in two captures, each in time order.

    A row with a null `there` is a packet that has too many look-alikes to be told from them. Stretches of longer
    captures come with `anchors`: the `time_ns` and `shift_ns` of pairs that are known already.
    """
    key = identity(common_payload(here, there), by_id=not (here["ip_id"].has_nulls() or there["ip_id"].has_nulls()))
    a, b = (packets.select("time_ns", "flow", row=pl.row_index(), key=key) for packets in (here, there))
    flows = _same_flows(here, there, a, b)
    a = a.join(flows, on="flow", maintain_order="left").with_columns(flow="other")
    a, b = (frame.select("row", "time_ns", key=pl.col("key") ^ pl.col("flow").hash()) for frame in (a, b))
    single_a, single_b = a["key"].is_unique(), b["key"].is_unique()
    sure = _join(a.filter(single_a), b.filter(single_b), "key")
    repeated = pl.concat([a.filter(~single_a)["key"], b.filter(~single_b)["key"]]).implode()
    a, b = a.filter(pl.col("key").is_in(repeated)), b.filter(pl.col("key").is_in(repeated))
    if a.is_empty() or b.is_empty():
        return sure.select("here", "there")
    return pl.concat([sure.select("here", "there"), _match_repeats(a, b, sure, anchors)])


def by_content(one_in: int) -> pl.Expr:
    """Picks a share of the packets, and the same ones wherever they were captured."""
    ip_id = pl.when(pl.col("protocol") == TCP).then(0).otherwise(pl.col("ip_id").fill_null(0))
    return (pl.col("payload_0") ^ ip_id).hash() % one_in == 0


def common_payload(*captures: pl.DataFrame) -> int:
    """The bytes of payload that both snap lengths kept of every packet."""
    captured = pl.col("payload_captured")
    cut = (captured < pl.col("payload_size")) & (pl.col("protocol") != TCP)
    least = [packets.select(captured.filter(cut).min()).item() for packets in captures]
    return min(PAYLOAD_BYTES if count is None else int(count) for count in least)


def identity(common: int, by_id: bool = True) -> pl.Expr:
    """A hash of what tells a packet from the others of its flow, with that many bytes of its payload."""
    tcp = pl.col("protocol") == TCP
    kept = [min(max(common - 8 * k, 0), 8) for k in range(len(PAYLOAD_WORDS))]
    words = [pl.col(name) & 2**64 - 256 ** (8 - count) for name, count in zip(PAYLOAD_WORDS, kept, strict=True)]
    # Offload renumbers TCP's IP ids; its own numbers say more.
    first = pl.when(tcp).then(pl.col(PAYLOAD_WORDS[0])).otherwise(words[0])
    ip_id = pl.when(tcp).then(0).otherwise(pl.col("ip_id") if by_id else 0)
    rest = (pl.when(tcp).then(0).otherwise(word).alias(f"word_{k}") for k, word in enumerate(words[1:]))
    return pl.struct(first, *rest, "ip_size", "fragment_offset", ip_id=ip_id).hash()


def _same_flows(here: pl.DataFrame, there: pl.DataFrame, a: pl.DataFrame, b: pl.DataFrame) -> pl.DataFrame:
    """Each `flow` here with the `other` there: by its addresses or, behind a NAT, by its packets."""
    ours, theirs = (packets.select("flow", *FLOW).unique("flow") for packets in (here, there))
    same = ours.join(theirs, on=FLOW, nulls_equal=True).select("flow", other="flow_right")
    a = a.filter(~pl.col("flow").is_in(same["flow"].implode())).unique("key", keep="none")
    b = b.filter(~pl.col("flow").is_in(same["other"].implode())).unique("key", keep="none")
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
