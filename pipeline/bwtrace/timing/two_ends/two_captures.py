"""Probes from a capture at each end: what crossed each path, and what was lost on it."""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Ints
from bwtrace.tables.constants import is_constant, repeated
from bwtrace.tables.flow_probes import FEEDBACK
from bwtrace.tables.frames import OWN, array_of, gathered, only, owned, per_group
from bwtrace.tables.schemas import FLOW, HOSTS
from bwtrace.timing.keys import ABSENT
from bwtrace.timing.lookup import of_path
from bwtrace.timing.tcp.header import HAS_DATA
from bwtrace.timing.two_ends.directions import FEWEST, directions, sightings
from bwtrace.timing.two_ends.match import match
from bwtrace.timing.two_ends.segments import of_segments

_LONGEST_PATH = 32  # routers; a lower TTL may be meant to run out


class CaptureSide(NamedTuple):
    packets: pl.DataFrame  # all of a capture, or a stretch
    first_ns: int  # of the whole capture
    last_ns: int


class Matched(NamedTuple):
    forward: pl.DataFrame
    back: pl.DataFrame
    unsure: int


def match_sides(
    sent: CaptureSide,
    received: CaptureSide,
    warnings: list[str],
    directed: bool,
    settled: pl.DataFrame | None = None,
    anchors: pl.DataFrame | None = None,
) -> Matched:
    pairs = match(sent.packets, received.packets, anchors)
    unsure, pairs = pairs.filter(pl.col("there").is_null())["here"], pairs.drop_nulls()
    here, there = pairs["here"], pairs["there"]
    if directed or pairs.is_empty():
        forward = pl.repeat(True, pairs.height, eager=True)
    else:
        forward = _runs_forward(sent.packets, received.packets, pairs, settled, warnings)
    leaving, copied = sent.packets, pairs.filter(pl.col("extra_copies") > 0)
    if copied.height:
        copies = copied["extra_copies"].clear(leaving.height).scatter(copied["here"], copied["extra_copies"])
        leaving = leaving.with_columns(copies)
    ways = [
        _one_way(leaving, received, here.filter(forward), there.filter(forward), unsure),
        _one_way(received.packets, sent, there.filter(~forward), here.filter(~forward), unsure.clear()),
    ]
    if any(
        "missed_bytes" in way and (way["missed_bytes"].max() or way["uncaptured"].any()) for way in ways
    ):  # then the captures may also lack an ACK that arrived
        ways = [way.filter(pl.col("has_data") | ~pl.col("lost")) if way.height else way for way in ways]
    return Matched(ways[0], ways[1], owned(sent.packets[unsure]).height)


def _runs_forward(
    sent: pl.DataFrame, received: pl.DataFrame, pairs: pl.DataFrame, settled: pl.DataFrame | None, warnings: list[str]
) -> pl.Series:
    if settled is None:
        forward = pl.repeat(None, pairs.height, dtype=pl.Boolean, eager=True)
    else:
        forward = gathered(of_path(sent, settled, "forward"), pairs["here"])
    if not forward.has_nulls():
        return forward
    seen = sightings(sent, received, pairs)
    return forward.fill_null(of_path(seen, directions(seen, sent, received, warnings), "forward"))


def _filtered_out(sent: pl.DataFrame, missing: Ints) -> Ints:
    """Of the `missing` packets, those of flows of which the receiver's capture has none. Some packet did arrive."""
    if is_constant(sent["flow"]) or not len(missing):
        return missing[:0]
    flow = sent["flow"].to_numpy()
    lacking = np.bincount(flow[missing], minlength=flow.max() + 1)
    filtered = (lacking >= FEWEST) & (lacking == np.bincount(flow))
    return missing.compress(filtered[flow[missing]] & (array_of(sent["ttl"], 255)[missing] > _LONGEST_PATH))


def _one_way(
    sent: pl.DataFrame, far: CaptureSide, here: pl.Series, there: pl.Series, unsure: pl.Series
) -> pl.DataFrame:
    if here.is_empty():
        return pl.DataFrame()
    arrival = np.full(sent.height, ABSENT, np.int32)
    arrival[here.to_numpy().astype(np.int64)] = there.to_numpy().view(np.int32)
    came, usable = arrival != ABSENT, np.ones(sent.height, np.bool_)
    arrival[missing := np.flatnonzero(~came)] = 0

    def on_arrival(name: str) -> pl.Series:
        return gathered(far.packets[name], pl.Series(arrival.view(np.uint32))).scatter(missing, None)

    usable[unsure.to_numpy()] = usable[_filtered_out(sent, missing)] = False
    if (segments := of_segments(sent, came)) is not None:
        sent, usable = sent.hstack(segments), usable & ~segments["pending"].to_numpy()
    far_ttl = on_arrival("ttl")
    probes = sent.select(
        *FLOW,
        "ttl",
        pl.col(
            "^(reply_ns|extra_copies|tsval|traffic|base_rtt_ns|missed_bytes|uncaptured)$",
            *(f"^{name}$" for name in FEEDBACK),
        ),
        OWN,
        flow="connection" if "connection" in sent else "flow",
        has_data=HAS_DATA,
        resent="resent" if "resent" in sent else pl.lit(None, pl.Boolean),
        size="ip_size",
        send_ns="time_ns",
        recv_ns=on_arrival("time_ns"),
        routers=pl.when(pl.col("ttl") < far_ttl).then(0).otherwise(pl.col("ttl") - far_ttl),
        **({"merged": on_arrival("merged")} if "merged" in far.packets else {}),
    ).filter(pl.Series(usable))
    probes = _with_losses(probes, far) if probes["recv_ns"].has_nulls() else probes.with_columns(lost=False)
    if "merged" in (probes := owned(probes)):
        probes = probes.with_columns(recv_ns=pl.when(~pl.col("merged")).then("recv_ns")).drop("merged")
    return probes.with_columns(order_ns="send_ns", timing=repeated(pl.Categorical(), "two-captures", probes.height))


def _with_losses(probes: pl.DataFrame, far: CaptureSide) -> pl.DataFrame:
    """What was due before the receiver's capture began, or after it ended, is not known to be lost, and is left out."""
    send, arrived = pl.col("send_ns"), pl.col("recv_ns").is_not_null()
    seen = pl.when(arrived).then(send)
    paths = per_group(
        probes, HOSTS, hops=pl.min("routers"), shift=(pl.col("recv_ns") - send).min(), first=seen.min(), last=seen.max()
    )
    rows = probes["recv_ns"].is_null().arg_true()
    missing = probes.select(*HOSTS, "send_ns", "ttl", "^uncaptured$")[rows]
    missing = missing.join(paths, on=HOSTS, how="left", maintain_order="left")
    hops, shift, first, last = map(pl.col, ("hops", "shift", "first", "last"))
    begun = (send >= first) | (send + shift >= far.first_ns)
    not_ended = (send <= last) | (send + shift + 10**9 <= far.last_ns)
    is_lost = ~pl.any_horizontal(False, "^uncaptured$") & (pl.col("ttl") > hops).fill_null(True)
    lost, is_known = np.zeros(probes.height, np.bool_), np.ones(probes.height, np.bool_)
    lost[rows], is_known[rows] = missing.select(lost=is_lost, known=(begun & not_ended).fill_null(False)).to_numpy().T
    return only(probes.with_columns(lost=lost), pl.lit(pl.Series(is_known)))
