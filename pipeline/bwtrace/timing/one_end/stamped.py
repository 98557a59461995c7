"""Probes from one capture, with the send times that their payloads carry."""

import numpy as np
import polars as pl

from bwtrace.tables.constants import repeated
from bwtrace.tables.frames import OWN, only
from bwtrace.tables.schemas import FLOW
from bwtrace.timing.repairs.datagrams import unmerged
from bwtrace.timing.stamps.layout import Layout

KEPT = (*FLOW, "flow")
RAW_DELAY = pl.col("recv_ns") - pl.col("send_ns")
_REORDERED = 100  # numbers by which the network may put a probe out of place
_STRAY_NS = 600 * 10**9


def is_shuffled(probes: pl.DataFrame) -> bool:
    """As after the receiver's clock was set back. A probe that seems lost may then be in another piece."""
    if probes["send_ns"].is_sorted():
        return False
    back = (pl.col("seq").diff() < -_REORDERED) & (pl.col("send_ns").diff() < 0)
    return bool(probes.select(back.over("flow", "stream").any()).item())


def with_stamps(datagrams: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    in_pieces = pl.col("udp_size").fill_null(0) > 0
    probes = datagrams.select(*KEPT, "payload_size", OWN, in_pieces=in_pieces, size="ip_size", recv_ns="time_ns")
    probes = only(probes.hstack(layout.read(datagrams)), pl.col("holds"))
    probes = (probes if layout.counts_bytes else unmerged(probes)).drop("holds", "payload_size", "in_pieces")
    return probes.with_columns(timing=repeated(pl.Categorical(), "stamp", probes.height))


def without_strays(probes: pl.DataFrame) -> pl.DataFrame:
    """A flow's hello or goodbye packet can parse as a stamp, but its time is then far from the others'."""
    if not probes.height or np.ptp((probes["recv_ns"] - probes["send_ns"]).to_numpy()) <= _STRAY_NS:
        return probes
    return probes.filter(pl.any_horizontal((RAW_DELAY.diff(k).abs() < _STRAY_NS).over("flow") for k in (1, -1, 2, -2)))
