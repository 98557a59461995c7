"""A pcap or pcapng file to the `packets` table."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.read.captures import links, network, tunnels
from bwtrace.read.captures.flows import FlowNumbers
from bwtrace.read.captures.frames import Frames, Walker, chunks
from bwtrace.read.captures.network import Headers
from bwtrace.read.captures.rtcp import rtcp_datagrams
from bwtrace.read.captures.unsized import with_sizes
from bwtrace.read.source import Source
from bwtrace.runtime import ahead
from bwtrace.runtime.threads import in_parallel, thread_count
from bwtrace.tables.arrays import NO_TIME, Bytes, Ints
from bwtrace.tables.carriers import carriers_of
from bwtrace.tables.constants import constant_columns, is_constant
from bwtrace.tables.schemas import PACKETS, PAYLOAD_WORDS
from bwtrace.tables.spool.spool import Spool, stored

_PROTOCOL = re.compile(rb"(?:\x08\x00\x45.{8}|\x86\xdd[\x60-\x6f].{5})(.)", re.DOTALL)  # in most frames of IP
_MAX_TUNNELS = 4
_IP_ONLY = ("flow", "ip_size", "ttl", "ip_id", "payload_size")


class _Opened(NamedTuple):
    """The frames of a chunk that lost one layer of tunnel."""

    rows: Ints
    outer_keys: Ints


def read_capture(source: Source, walk: Walker, warnings: list[str]) -> Spool:
    """Chunks are read and their flows numbered in turn, and decoded several at once."""
    flows, unknown_links, reports = FlowNumbers(), set[int](), list[pl.DataFrame]()
    outer_flows, carried = FlowNumbers(), list[pl.DataFrame]()
    protocols = _PROTOCOL.findall(source.head)
    ahead.expect("tcp" if 2 * protocols.count(bytes([network.TCP])) > len(protocols) else "probes")

    def decode(chunk: tuple[Bytes, Frames]) -> tuple[pl.DataFrame, Ints, pl.DataFrame | None, list[_Opened]]:
        headers, layers = _decode(*chunk, unknown_links)
        return _table(chunk[1], headers), headers.flow_key, rtcp_datagrams(*chunk, headers), layers

    def numbered() -> Iterator[pl.DataFrame]:
        for table, keys, rtcp, layers in in_parallel(decode, chunks(source, walk, warnings, kept=thread_count() + 1)):
            flow = flows.number(keys)
            for rows, outer_keys in layers:
                carried.append(pl.DataFrame({"flow": flow[rows], "outer": outer_flows.number(outer_keys)}).unique())
            if rtcp is not None:
                reports.append(rtcp.with_columns(flow=flow[rtcp["row"].to_numpy()]))
            table = table.hstack([pl.Series("flow", flow.view(np.uint32))])
            yield (
                table.with_columns(pl.when(pl.Series(flow >= 0)).then(pl.col(_IP_ONLY))) if (flow < 0).any() else table
            )

    packets, known = Spool.collect(in_parallel(stored, numbered())), flows.table()
    if reports:
        kept = pl.concat(reports)
        source.rtcp = kept.drop("row", "flow").hstack(known[kept["flow"]])
    if carried:
        pairs = pl.concat(carried).unique()
        source.carriers = carriers_of(known[pairs["flow"]], outer_flows.table()[pairs["outer"]])
    if unknown_links:
        names = ", ".join(map(str, sorted(unknown_links)))
        warnings.append(f"{source.name}: link type {names} is not decoded; its frames count as not IP")
    if packets.any(pl.col("unsized")):
        packets = with_sizes(packets)
    packets = packets.view(lambda piece: _with_addresses(piece, known))
    warnings += [f"{source.name}: {line}" for line in tunnels.unopened(packets, known)]
    return packets


def _with_addresses(packets: pl.DataFrame, flows: pl.DataFrame) -> pl.DataFrame:
    if is_constant(packets["flow"]):
        flow = packets["flow"][0]
        values = [None] * flows.width if flow is None else flows.row(flow)
        columns = constant_columns(list(zip(flows.columns, flows.dtypes, values, strict=True)), packets.height)
    else:
        columns = flows[packets["flow"]].get_columns()
    return packets.hstack(columns)[PACKETS.names]


def _decode(data: Bytes, frames: Frames, unknown_links: set[int]) -> tuple[Headers, list[_Opened]]:
    count = len(frames.start)
    ip_at, headers = np.empty(count, np.int64), Headers.allocate(count)
    links.find_ip(data, frames, ip_at)
    if len(rare := np.flatnonzero(ip_at == links.OTHER_LAYER)):
        _behind_rare_links(data, frames, ip_at, rare, unknown_links)
    network.decode(data, frames, ip_at, np.arange(count), headers)
    headers.clear_undecoded()
    outer, layers = np.flatnonzero(headers.tunnel), list[_Opened]()
    while len(outer) and len(layers) < _MAX_TUNNELS:
        inner_at = np.empty_like(outer)
        tunnels.find_inner(data, frames, ip_at, outer, inner_at)
        if (is_rare := inner_at == links.OTHER_LAYER).any():
            inner_at[is_rare] = _inside_rare_tunnels(data, frames, ip_at, outer[is_rare])
        opened = outer[inner_at >= 0]
        layers.append(_Opened(opened, headers.flow_key[opened]))
        ip_at[opened], headers.tunnel[opened] = inner_at[inner_at >= 0], False
        network.decode(data, frames, ip_at, opened, headers)
        outer = opened[headers.tunnel[opened]]
    return headers, layers


def _behind_rare_links(data: Bytes, frames: Frames, ip_at: Ints, rows: Ints, unknown_links: set[int]) -> None:
    from bwtrace.read.captures import encapsulation  # dpkt is slow to import

    for row in rows:
        start, link_type = int(frames.start[row]), int(frames.link_type[row])
        if not encapsulation.knows(link_type):
            unknown_links.add(link_type)
        elif (
            found := encapsulation.behind_link(data[start : start + frames.captured[row]].tobytes(), link_type)
        ) is not None:
            ip_at[row] = start + found


def _inside_rare_tunnels(data: Bytes, frames: Frames, ip_at: Ints, rows: Ints) -> list[int]:
    from bwtrace.read.captures.encapsulation import inside_tunnel

    spans = zip(ip_at[rows].tolist(), (frames.start[rows] + frames.captured[rows]).tolist(), strict=True)
    return [at + found if (found := inside_tunnel(data[at:end].tobytes())) else links.NOT_IP for at, end in spans]


def _table(frames: Frames, headers: Headers) -> pl.DataFrame:
    table = pl.DataFrame(
        {
            "time_ns": frames.time_ns.copy(),
            "wire_size": frames.wire_size.astype(np.uint32),
            "interface": frames.interface.astype(np.uint16),
            **{name: column for name, column in headers._asdict().items() if name in (*PACKETS.names, "unsized")},
            **{name: word.view(np.uint64) for name, word in zip(PAYLOAD_WORDS, headers.payload, strict=True)},
        }
    )
    if (frames.time_ns == NO_TIME).any():
        table = table.with_columns(pl.col("time_ns").replace(NO_TIME, None))
    return table
