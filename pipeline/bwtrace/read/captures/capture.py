"""A pcap or pcapng file to the `packets` table."""

import re
from collections.abc import Iterator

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
from bwtrace.tables.constants import constant_columns, is_constant
from bwtrace.tables.schemas import PACKETS, PAYLOAD_WORDS
from bwtrace.tables.spool.spool import Spool, stored

_PROTOCOL = re.compile(rb"(?:\x08\x00\x45.{8}|\x86\xdd[\x60-\x6f].{5})(.)", re.DOTALL)  # in most frames of IP
_MAX_TUNNELS = 4
_IP_ONLY = ("flow", "ip_size", "ttl", "ip_id", "payload_size")


def read_capture(source: Source, walk: Walker, warnings: list[str]) -> Spool:
    """Chunks are read and their flows numbered in turn, and decoded several at once."""
    flows, unknown_links, reports = FlowNumbers(), set[int](), list[pl.DataFrame]()
    protocols = _PROTOCOL.findall(source.head)
    ahead.expect("tcp" if 2 * protocols.count(bytes([network.TCP])) > len(protocols) else "probes")

    def decode(chunk: tuple[Bytes, Frames]) -> tuple[pl.DataFrame, Ints, pl.DataFrame | None]:
        headers = _decode(*chunk, unknown_links)
        return _table(chunk[1], headers), headers.flow_key, rtcp_datagrams(*chunk, headers)

    def numbered() -> Iterator[pl.DataFrame]:
        for table, keys, rtcp in in_parallel(decode, chunks(source, walk, warnings, kept=thread_count() + 1)):
            flow = flows.number(keys)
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


def _decode(data: Bytes, frames: Frames, unknown_links: set[int]) -> Headers:
    count = len(frames.start)
    ip_at, headers = np.empty(count, np.int64), Headers.allocate(count)
    links.find_ip(data, frames, ip_at)
    network.decode(data, frames, ip_at, np.arange(count), headers)
    rare, outer = np.flatnonzero(ip_at == links.OTHER_LAYER), np.flatnonzero(headers.tunnel)
    for _ in range(_MAX_TUNNELS):
        if not len(outer):
            break
        inner_at = np.empty_like(outer)
        tunnels.find_inner(data, frames, ip_at, outer, inner_at)
        rare, opened = np.append(rare, outer[inner_at == links.OTHER_LAYER]), outer[inner_at >= 0]
        ip_at[opened], headers.tunnel[opened] = inner_at[inner_at >= 0], False
        network.decode(data, frames, ip_at, opened, headers)
        outer = opened[headers.tunnel[opened]]
    if len(rare):
        _unwrap(data, frames, ip_at, rare, unknown_links)
        network.decode(data, frames, ip_at, rare, headers)
    return headers


def _unwrap(data: Bytes, frames: Frames, ip_at: Ints, rows: Ints, unknown_links: set[int]) -> None:
    from bwtrace.read.captures import encapsulation  # dpkt is slow to import

    for row in rows:
        start, link_type = int(frames.start[row]), int(frames.link_type[row])
        end, found = start + frames.captured[row], None
        if ip_at[row] >= 0:
            start = int(ip_at[row])
            found = encapsulation.inside_tunnel(data[start:end].tobytes())
        elif encapsulation.knows(link_type):
            found = encapsulation.behind_link(data[start:end].tobytes(), link_type)
        else:
            unknown_links.add(link_type)
        if found is not None:
            ip_at[row] = start + found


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
