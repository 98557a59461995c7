"""`tshark -T fields -E header=y`, and the packet list that Wireshark exports as CSV."""

import re
from collections.abc import Iterable, Iterator
from typing import cast

import polars as pl

from bwtrace.read.captures.network import ICMP, ICMP6, TCP, UDP
from bwtrace.read.dates import AMBIGUOUS, MONTH, date_ns, is_ambiguous
from bwtrace.read.logs.payloads import IP_HEADER
from bwtrace.read.logs.printed import number, packets_from, refuse_gaps
from bwtrace.read.source import Source
from bwtrace.read.tabular.delimited import Header, header, rows_below
from bwtrace.read.tabular.numbers import Notation
from bwtrace.read.text import lines
from bwtrace.read.times import RunningOn, clock_ns
from bwtrace.tables.carriers import OUTER
from bwtrace.tables.schemas import FLOW
from bwtrace.tables.spool.spool import Spool

# Each meaning's column names, best first.
_NAMES = {
    "time": ("frame.time_epoch", "frame.time_relative", "frame.time_utc", "frame.time", "time"),
    "date": ("frame.time_utc", "frame.time"),  # beside relative times
    "src": ("ip.src", "ipv6.src", "source"),
    "dst": ("ip.dst", "ipv6.dst", "destination"),
    "ip_size": ("ip.len",),
    "ip6_payload": ("ipv6.plen",),
    "frame": ("frame.len", "length"),
    "udp_size": ("udp.length",),
    "tcp_payload": ("tcp.len",),
    "tcp_header": ("tcp.hdr_len",),
    "ip_header": ("ip.hdr_len",),
    "protocol": ("ip.proto", "ipv6.nxt"),
    "protocol_name": ("protocol",),
    "src_port": ("tcp.srcport", "udp.srcport"),
    "dst_port": ("tcp.dstport", "udp.dstport"),  # TCP may lie in a tunnel over UDP
    "outer_src_port": ("udp.srcport",),
    "outer_dst_port": ("udp.dstport",),
    "ttl": ("ip.ttl", "ipv6.hlim"),
    "ip_id": ("ip.id",),
    "seq": ("tcp.seq_raw", "tcp.seq"),
    "ack": ("tcp.ack_raw", "tcp.ack"),
    "tsval": ("tcp.options.timestamp.tsval",),
    "hex": ("udp.payload", "data.data", "data"),
    "info": ("info",),
}
# The least value of each field that holds whole numbers large enough for a spreadsheet to group their digits.
_NUMBERS: dict[str, int | None] = {
    "time": None,
    **dict.fromkeys(("ip_size", "ip6_payload", "frame", "udp_size", "tcp_payload"), 20),
    **dict.fromkeys(
        ("src_port", "dst_port", "ip_id", "seq", "ack", "tsval", "ttl", "protocol", "tcp_header", "ip_header"), 0
    ),
}
_ETHERNET_BYTES = 14
_PROTOCOLS = {"UDP": UDP, "QUIC": UDP, "RTP": UDP, "TCP": TCP, "ICMP": ICMP, "ICMPv6": ICMP6}


def _plain(name: str) -> str:
    """Also as a script renames it, such as `ip_src` or `Ip Src`."""
    return re.sub(r"[\W_]+", ".", name.lower()).strip(".").removeprefix("ws.col.")


def _score(names: list[str]) -> int:
    plain = set(map(_plain, names))
    known = {meaning for meaning, spellings in _NAMES.items() if plain & set(map(_plain, spellings))}
    return len(known) if {"time", "src", "dst"} <= known or any(name.startswith("frame.") for name in names) else 0


def recognises(head: bytes) -> bool:
    return header(head, _score) is not None


def read(source: Source, warnings: list[str]) -> Spool:
    top = cast(Header, header(source.head, _score))
    # tshark does not quote the comma in a date.
    undated = pl.col("text").str.replace_all(rf"({MONTH} +\d\d?),( \d{{4}} )", "$1$2")
    text = (piece.with_columns(undated) for piece in lines(source, warnings, trimmed=False))
    plain = Notation(_NUMBERS, top.separator == ",")
    pieces = (_fields(plain(_by_meaning(rows.cells))) for rows in rows_below(source, top, text))
    packets = packets_from(source, _sized(source, filter(len, pieces), warnings), warnings)
    refuse_gaps(source, packets, "export seconds since 1970")
    return packets


def _by_meaning(table: pl.DataFrame) -> pl.DataFrame:
    """The IP packets, with the innermost value of each field that a tunnel repeats."""
    columns = {_plain(name): table[name] for name in table.columns}
    nothing = pl.Series(dtype=pl.String).clear(table.height)
    rows = pl.select(
        pl.coalesce(*(columns[name] for name in map(_plain, names) if name in columns), nothing).alias(meaning)
        for meaning, names in _NAMES.items()
    )
    link_address = pl.col("src").str.contains(r"^(\w\w:){5}\w\w$|_(\w\w:){2}\w\w$")
    nested = pl.col("src").str.contains(",") | pl.col("ip_size").is_not_null() & pl.col("ip6_payload").is_not_null()
    repeated = pl.exclude("time", "date", "frame", "info", "hex", *OUTER)
    rows = (
        rows.drop_nulls(["src", "dst"])
        .filter(~link_address)
        .with_columns(outer_src="src", outer_dst="dst", outer_protocol="protocol")
    )
    return rows.with_columns(
        pl.when(nested).then(repeated.str.extract(r"([^,]*)$")).otherwise(repeated),
        pl.when(pl.col("src").str.contains(",")).then(pl.col(OUTER).str.extract(r"^([^,]*)")),
    )


def _sized(source: Source, pieces: Iterable[pl.DataFrame], warnings: list[str]) -> Iterator[pl.DataFrame]:
    """With times that pass midnight, and IP sizes. Frames that have both sizes show how long the link's header is."""
    past_midnight, overhead = RunningOn(), None
    for rows in pieces:
        if overhead is None:
            overhead = cast(float | None, (rows["frame"] - rows["ip_size"]).median())
            if overhead is None and rows["frame"].count():
                warnings.append(f"{source.name}: has only frame lengths, which are taken to be Ethernet's; add ip.len")
            overhead = _ETHERNET_BYTES if overhead is None else int(overhead)
        if len(unread := rows["unread_time"].drop_nulls()) and is_ambiguous(unread[0]):
            raise source.error(f"the time {unread[0][:40]!r} {AMBIGUOUS}")
        _note_date(source, rows)
        if (carried := rows.drop_nulls("outer_src").select(*FLOW, *OUTER).unique()).height:
            source.carriers = carried if source.carriers is None else pl.concat([source.carriers, carried]).unique()
        size = pl.col("ip_size").fill_null(pl.col("frame") - overhead)
        yield rows.with_columns(
            size,
            pl.col("payload_size").fill_null(size - pl.col("headers")),
            pl.col("time_ns").fill_null(past_midnight(rows["of_day_ns"])),
        )
    if overhead is None:
        raise source.error("needs packets with the fields frame.time_epoch, ip.src, ip.dst and ip.len")


def _note_date(source: Source, rows: pl.DataFrame) -> None:
    if rows["of_day_ns"].count() > rows["time_ns"].count():
        source.calendar.times_of_day = "local"
    elif source.calendar.zero_ns is None:
        source.calendar.zero_ns = (rows["date_ns"] - rows["time_ns"])[0]


def _fields(rows: pl.DataFrame) -> pl.DataFrame:
    info, time = pl.col("info"), pl.col("time")

    def value(name: str, in_info: str | None = None) -> pl.Expr:
        return number(pl.coalesce(name, info.str.extract(in_info)) if in_info else pl.col(name))

    ports = r"(\d+)\s+(?:→|>|->|\S{2,12})\s+(\d+) "
    seq, tsval = value("seq", r" Seq=(\d+)"), value("tsval", r"TSval=(\d+)")
    named = pl.col("protocol_name").replace_strict(_PROTOCOLS, default=None, return_dtype=pl.Int64)
    is_tcp = pl.any_horizontal(seq.is_not_null(), pl.col("tcp_payload", "tcp_header").is_not_null())
    protocol = pl.coalesce(value("protocol"), pl.when(is_tcp).then(TCP), named, UDP)
    ip_header = value("ip_header").fill_null(IP_HEADER)
    headers = pl.when(protocol == TCP).then(ip_header + value("tcp_header"))
    length = value("tcp_payload", r" Len=(\d+)")
    plain_tcp = (protocol == TCP) & info.str.contains(r"ACK\].* Len=\d+( TSval=\d+ TSecr=\d+)?$")
    has_hours = time.str.contains(":")
    return rows.with_columns(dated_ns=date_ns(time)).select(
        pl.col("src", "dst", *OUTER[:2]),
        *(number(pl.col(name)).alias(name) for name in OUTER[2:]),
        time_ns=pl.when(has_hours).then("dated_ns").otherwise(clock_ns(time)),
        unread_time=pl.when(has_hours, pl.col("dated_ns").is_null()).then(time),
        of_day_ns=pl.when(has_hours).then(clock_ns(time)),
        date_ns=date_ns(pl.col("date")),
        protocol=protocol,
        src_port=pl.coalesce(value("src_port"), number(info.str.extract(ports, 1))),
        dst_port=pl.coalesce(value("dst_port"), number(info.str.extract(ports, 2))),
        frame=value("frame"),
        ip_size=pl.coalesce(
            value("ip_size"),
            value("ip6_payload") + 40,
            value("udp_size") + ip_header,
            pl.when(protocol == UDP).then(length + 8 + ip_header),
            length + headers,
            pl.when(plain_tcp).then(length + ip_header + pl.when(tsval.is_null()).then(20).otherwise(32)),
        ),
        payload_size=pl.when(protocol == TCP).then(length),
        headers=headers,
        ttl=value("ttl"),
        ip_id=value("ip_id"),
        seq=seq,
        ack=value("ack", r" Ack=(\d+)"),
        tsval=tsval,
        hex=pl.col("hex").str.replace_all(":", ""),
    )
