"""Probes from one capture, with the send times that their payloads carry."""

import polars as pl

from bwtrace.read.numbered import with_lost
from bwtrace.timing.echoes import one_leg
from bwtrace.timing.fragments import reassemble
from bwtrace.timing.recognise import recognise
from bwtrace.timing.schedule import SCHEDULE, scheduled
from bwtrace.timing.stamps.layout import Layout

_PATH = ("src", "dst")
_KEPT = (*_PATH, "flow", "protocol")
_DELAY = pl.col("recv_ns") - pl.col("send_ns")
_OTHER_CLOCK_NS = 10**10


def stamped_probes(packets: pl.DataFrame) -> list[pl.DataFrame]:
    datagrams = reassemble(packets)
    parts = []
    for layout, flows in recognise(datagrams).items():
        probes = one_leg(_received(datagrams.lazy().filter(pl.col("flow").is_in(flows.implode())), layout))
        parts.append(with_lost(probes.drop("src_port"), 256**layout.seq.size))
    if (requests := scheduled(datagrams)).height:
        probes = requests.select(*_KEPT, "seq", "send_ns", size="ip_size", recv_ns="time_ns", timing=pl.lit(SCHEDULE))
        parts.append(with_lost(probes))
    return _on_one_clock(parts) if len(parts) > 1 else parts


def _received(datagrams: pl.LazyFrame, layout: Layout) -> pl.DataFrame:
    stamps = {"seq": layout.number(), "send_ns": layout.send_ns(), "stream": layout.stream_id()}
    probes = (
        datagrams.filter(layout.holds())
        .select(*_KEPT, "src_port", size="ip_size", recv_ns="time_ns", timing=pl.lit("stamp", pl.Categorical), **stamps)
        .collect()
    )
    if layout.wraps_s:  # to the day that keeps the delay as it began
        period = layout.wraps_s * 10**9
        days = (_DELAY - _DELAY.first().over("src") + period // 2) // period
        probes = probes.with_columns(pl.col("send_ns") + days * period)
    # A flow's hello or goodbye packet can parse as a stamp, but its time is then far from the others'.
    if probes.select(_DELAY.max() - _DELAY.min() > 600 * 10**9).item():
        near = ((_DELAY.diff(k).abs() < 600 * 10**9).over("flow") for k in (1, -1, 2, -2))
        probes = probes.filter(pl.any_horizontal(near))
    return probes


def _on_one_clock(parts: list[pl.DataFrame]) -> list[pl.DataFrame]:
    """Programs on one host may read different clocks, as iperf3 and iperf 2 do; their least delays are the same."""
    floors = pl.concat(
        part.group_by(_PATH).agg(pl.len(), floor=_DELAY.min(), part=pl.lit(k)) for k, part in enumerate(parts)
    ).with_columns(shift=pl.col("floor") - pl.col("floor").sort_by("len", "part").last().over(_PATH))
    for (k,), shifts in floors.filter(pl.col("shift").abs() > _OTHER_CLOCK_NS).group_by("part"):
        joined = parts[k].join(shifts.select(*_PATH, "shift"), on=_PATH, how="left", maintain_order="left")
        parts[k] = joined.with_columns(pl.col("send_ns", "order_ns") + pl.col("shift").fill_null(0)).drop("shift")
    return parts
