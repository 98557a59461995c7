"""Sorts by flow the probes that were timed otherwise than by TCP's headers."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from bwtrace.passes.flows.store import NAMES, FlowStore, StoredChunk
from bwtrace.read.captures.network import IP_ESP, TCP, UDP
from bwtrace.tables.arrays import NO_TIME, Ints
from bwtrace.tables.constants import constant_columns
from bwtrace.tables.flow_probes import FEEDBACK, PROBE, FlowProbes, ProbeFields
from bwtrace.tables.frames import array_of, filled, per_group, stacked
from bwtrace.tables.schemas import FLOW, PROBES, REPLY
from bwtrace.tables.slices import Slices
from bwtrace.tables.spool.by_key import ByKey
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.selection import EVERYTHING, Selection
from bwtrace.timing.tcp.header import Records
from bwtrace.timing.tcp.times import ACKS, TIMESTAMPS
from bwtrace.timing.udp.feedback import FEEDBACK_TICK_NS, TRANSPORT_FEEDBACK
from bwtrace.timing.udp.rtp import LATE_FRAME_S, RTP_CLOCK

BOTH_WAYS = ("two-captures", "ns-2", "ns-3")  # the same two clocks time both directions

_TICK_S = 1e-3  # the usual one of TCP's timestamps
_OPTIONAL = (
    PROBES.empty()
    .select("has_data", "resent", "missed_bytes", *FEEDBACK, "base_rtt_ns", "ping_ns", "traffic", *FLOW[2:])
    .schema
)


def add_probes(
    store: FlowStore, paths: Sequence[Spool], parts: Sequence[Spool], wanted: Selection = EVERYTHING
) -> None:
    """`paths` were made from the `parts`, and have their clocks mended. A flow is taken from the first that has it."""
    sources = [source.view(_complete) for source in (*paths, *parts) if source.height]
    totals = [_totals(source) for source in sources]
    back = stacked(totals[len(paths) :] or totals).filter(pl.col("timing").is_in(BOTH_WAYS)) if totals else None
    for k, (source, flows) in enumerate(zip(sources, totals, strict=True)):
        flows = wanted.paths(store.lacks(flows.filter(pl.col("protocol").is_in([TCP, UDP, IP_ESP]).fill_null(True))))
        listed = flows.filter(pl.col("count") > pl.col("protocol").ne_missing(TCP))
        store.unlisted += (k >= len(paths)) * flows.filter(pl.col("protocol").ne_missing(TCP), count=1).height
        if listed.height and back is not None:
            listed = _with_round_trips(listed, back)
            is_lone = store.names.is_empty() and pl.concat(totals).select(FLOW).n_unique() == 1
            if (
                is_lone
                and source.is_long
                and listed["count"][0] == source.height
                and listed["protocol"][0] != TCP
                and not listed["traffic"].count()
            ):
                store.exact, source = _exact_totals(source), Spool.of(source.sample())
                listed = listed.with_columns(count=source.height)
            store.add(listed, _chunks(source, listed))


def _exact_totals(probes: Spool) -> dict[str, int]:
    """Of a long flow that is not fitted and has no other to be compared with, so that a sample serves for the rest."""
    lost, unseen = pl.col("lost"), pl.col("lost") & pl.col("send_ns").is_null()
    seen = pl.when(pl.col("recv_ns").count() > 0).then("recv_ns").otherwise(pl.when(~lost).then("send_ns"))
    sums = {
        "sent": pl.len(),
        "packets": (~unseen).sum(),
        "lost": lost.sum(),
        "bytes": pl.col("size").filter(~lost).cast(pl.Int64).sum(),
    }
    parts = probes.select(**sums, first_ns=seen.min(), last_ns=seen.max()).cast(pl.Int64)
    return parts.select(pl.sum(*sums), pl.min("first_ns"), pl.max("last_ns")).row(0, named=True)


def _complete(piece: pl.DataFrame) -> pl.DataFrame:
    lacking = [(name, dtype, None) for name, dtype in _OPTIONAL.items() if name not in piece]
    return piece.hstack(constant_columns(lacking, piece.height)) if lacking else piece


def _totals(probes: Spool) -> pl.DataFrame:
    """Each flow's `count` of packets with data, and its `least` receive time less send time."""
    firsts = pl.col(*FLOW[2:], "timing", "traffic", "base_rtt_ns").first()
    ping = pl.median("ping_ns").cast(pl.Int64), pl.col("ping_ns").quantile(0.95).cast(pl.Int64).alias("top_ping_ns")
    count, least = (
        pl.col("has_data").fill_null(True).sum().cast(pl.Int64),
        (pl.col("recv_ns") - pl.col("send_ns")).min(),
    )
    floor = pl.min("delay_ns") if "delay_ns" in probes else least
    keys = ["flow", *FLOW[:2]]
    flows = stacked(
        probes.map(lambda piece: per_group(piece, keys, firsts, *ping, count=count, least=least, floor=floor))
    )
    if probes.is_long:
        flows = flows.group_by(keys).agg(
            firsts, pl.median("ping_ns", "top_ping_ns"), pl.sum("count"), pl.min("least", "floor")
        )
    return flows.cast(dict(NAMES.drop("wanted").schema)).sort(keys)  # type: ignore[arg-type]


def _with_round_trips(flows: pl.DataFrame, back: pl.DataFrame) -> pl.DataFrame:
    """Where the same two clocks timed a flow and its replies, their offset cancels."""
    own = pl.min_horizontal("base_rtt_ns", pl.when(pl.col("timing") == ACKS).then("least"))
    if back.height:
        least = back.group_by(FLOW).agg(there=pl.min("least"))
        both = least.join(least.select(**REPLY, again="there"), on=FLOW, nulls_equal=True)
        flows = flows.join(both, on=FLOW, how="left", nulls_equal=True, maintain_order="left")
        own = pl.coalesce(pl.when((total := pl.col("there") + pl.col("again")) >= 0).then(total), own)
    return flows.with_columns(rtt_s=own / 1e9)


def _chunks(probes: Spool, flows: pl.DataFrame) -> list[StoredChunk]:
    rtt_s, timing, counts = flows["rtt_s"].to_numpy(), flows["timing"], flows["count"].to_numpy()
    tick_s = _TICK_S * (timing == TIMESTAMPS).to_numpy() + LATE_FRAME_S * (timing == RTP_CLOCK).to_numpy()
    tick_s += FEEDBACK_TICK_NS / 1e9 * (timing == TRANSPORT_FEEDBACK).to_numpy()
    by_acks = (timing == ACKS).to_numpy()
    floor_ns = flows["floor"].fill_null(NO_TIME).to_numpy()
    parts, numbers = Slices.of_counts(counts), flows.select("flow", *FLOW[:2], key=pl.row_index().cast(pl.Int64))

    def chunk(load: Callable[[int, int], Records], start: int, stop: int) -> StoredChunk:
        first, last = parts.part_of(np.array([start, stop - 1]))
        own, edges = np.arange(first, last + 1), parts.edges[first : last + 2].clip(start, stop) - start
        rest = Slices(edges), own, rtt_s[own], floor_ns[own], tick_s[own], by_acks[own]
        return StoredChunk(own, stop - start, lambda: FlowProbes(ProbeFields(load(start, stop)), *rest))

    def keyed(piece: pl.DataFrame) -> tuple[Ints, Records]:
        key = piece.select(numbers.columns[:-1]).join(
            numbers, on=numbers.columns[:-1], how="left", maintain_order="left"
        )
        return np.where(
            piece["has_data"].fill_null(True).to_numpy(), key["key"].fill_null(-1).to_numpy(), -1
        ), _records(piece)

    by_flow = ByKey(counts, PROBE)
    if counts[0] == probes.height:  # so they are in order already
        return [chunk(lambda *rows: _records(probes.slice(*rows)), *span) for span in by_flow.chunks()]
    for keys, records in probes.map(keyed):
        by_flow.add(keys, records)
    return [chunk(by_flow.rows, *span) for span in by_flow.chunks()]


def _records(piece: pl.DataFrame) -> Records:
    send, recv, records = piece["send_ns"], piece["recv_ns"], np.zeros(piece.height, PROBE)
    records["seen_ns"] = _values(filled(recv) if recv.count() else send, 0)
    if "delay_ns" in piece and piece["delay_ns"].count():  # on the receiver's clock, so without offset or skew
        send = send + filled(recv - send - piece["delay_ns"])
    records["send_ns"], records["recv_ns"] = _values(send, NO_TIME), _values(recv, NO_TIME)
    records["size"] = piece["size"].to_numpy()
    for name, missing in zip(("resent", "missed_bytes", *FEEDBACK), (False, 0, np.nan, 0, np.nan, 0), strict=True):
        records[name] = _values(piece[name], missing)
    if piece["lost"].any():
        records["lost"] = lost = piece["lost"].to_numpy()
        records["unseen"] = lost & ((records["send_ns"] == NO_TIME) | (piece["timing"][0] in (TIMESTAMPS, "none")))
    return records


def _values(column: pl.Series, missing: float) -> Records:
    return array_of(column, missing) if column.count() else missing
