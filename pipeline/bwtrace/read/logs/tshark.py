"""`tshark -T fields -E header=y`, and the packet list that Wireshark exports as CSV."""

import polars as pl

from bwtrace.read.captures.network import ICMP, ICMP6, TCP, UDP
from bwtrace.read.logs.printed import number, packets_from
from bwtrace.read.source import Source
from bwtrace.read.tabular.delimited import header, read_table
from bwtrace.read.text import clock_ns, decode, unwrapped

# Each meaning's column names, best first.
_NAMES = {
    "time": ("frame.time_epoch", "frame.time_relative", "time"),
    "src": ("ip.src", "ipv6.src", "source"),
    "dst": ("ip.dst", "ipv6.dst", "destination"),
    "ip_size": ("ip.len",),
    "ip6_payload": ("ipv6.plen",),
    "frame": ("frame.len", "length"),
    "udp_size": ("udp.length",),
    "tcp_payload": ("tcp.len",),
    "protocol": ("ip.proto", "ipv6.nxt"),
    "protocol_name": ("protocol",),
    "src_port": ("udp.srcport", "tcp.srcport"),
    "dst_port": ("udp.dstport", "tcp.dstport"),
    "ttl": ("ip.ttl", "ipv6.hlim"),
    "ip_id": ("ip.id",),
    "seq": ("tcp.seq_raw", "tcp.seq"),
    "ack": ("tcp.ack_raw", "tcp.ack"),
    "tsval": ("tcp.options.timestamp.tsval",),
    "hex": ("udp.payload", "data.data", "data"),
    "info": ("info",),
}
_ETHERNET_BYTES = 14
_PROTOCOLS = {"UDP": UDP, "QUIC": UDP, "RTP": UDP, "TCP": TCP, "ICMP": ICMP, "ICMPv6": ICMP6}


def _plain(name: str) -> str:
    return name.lower().removeprefix("_ws.col.")


def _score(names: list[str]) -> int:
    plain = set(map(_plain, names))
    known = {meaning for meaning, spellings in _NAMES.items() if plain & set(spellings)}
    return len(known) if {"time", "src", "dst"} <= known or any(name.startswith("frame.") for name in plain) else 0


def recognises(head: bytes) -> bool:
    return header(decode(head), _score) is not None


def read(source: Source, warnings: list[str]) -> pl.DataFrame:
    table, _ = read_table(source, _score, warnings)
    columns = {_plain(name): table[name] for name in table.columns}
    nothing = pl.Series(dtype=pl.String).clear(table.height)
    rows = pl.select(
        pl.coalesce(*(columns[name] for name in names if name in columns), nothing).alias(meaning)
        for meaning, names in _NAMES.items()
    )
    if not all(rows[meaning].count() for meaning in ("time", "src", "dst")):
        raise source.error("needs packets with the fields frame.time_epoch, ip.src, ip.dst and ip.len")
    link_address = pl.col("src").str.contains(r"^(\w\w:){5}\w\w$|_(\w\w:){2}\w\w$")
    rows = _fields(rows.drop_nulls(["src", "dst"]).filter(~link_address))
    if (rows["time_ns"].diff() < 0).sum() > rows.height / 4:
        raise source.error("has the gaps between packets, not their times; export seconds since 1970")
    # Frames whose IP size is known show how long the link's header is.
    overhead = (rows["frame"] - rows["ip_size"]).median()
    if overhead is None and rows["frame"].count():
        warnings.append(f"{source.name}: has only frame lengths, which are taken to be Ethernet's; add ip.len")
    size = pl.col("frame") - (int(overhead) if isinstance(overhead, float) else _ETHERNET_BYTES)
    return packets_from(source, rows.with_columns(pl.col("ip_size").fill_null(size)), warnings)


def _fields(rows: pl.DataFrame) -> pl.DataFrame:
    info, time = pl.col("info"), pl.col("time")

    def value(name: str, in_info: str | None = None) -> pl.Expr:
        innermost = pl.col(name).str.extract(r"([^,]*)$")  # a tunnel repeats each field
        return number(pl.coalesce(innermost, info.str.extract(in_info)) if in_info else innermost)

    ports = r"(\d+)\s+(?:→|>|->|\S{2,12})\s+(\d+) "
    seq, tsval = value("seq", r" Seq=(\d+)"), value("tsval", r"TSval=(\d+)")
    named = pl.col("protocol_name").replace_strict(_PROTOCOLS, default=None, return_dtype=pl.Int64)
    is_tcp = seq.is_not_null() | pl.col("tcp_payload").is_not_null()
    protocol = pl.coalesce(value("protocol"), pl.when(is_tcp).then(TCP), named, UDP)
    ip_header = pl.when(pl.col("src").str.contains(":")).then(40).otherwise(20)
    length = value("tcp_payload", r" Len=(\d+)")
    plain_tcp = (protocol == TCP) & info.str.contains(r"ACK\].* Len=\d+( TSval=\d+ TSecr=\d+)?$")
    date = time.str.replace(",", ".").str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="ns", strict=False)
    of_day = pl.when(time.str.contains(":")).then(unwrapped(clock_ns(time)))
    return rows.select(
        pl.col("src", "dst").str.extract(r"([^,]*)$"),
        time_ns=pl.coalesce(date.dt.epoch("ns"), of_day, clock_ns(time)),
        protocol=protocol,
        src_port=pl.coalesce(value("src_port"), number(info.str.extract(ports, 1))),
        dst_port=pl.coalesce(value("dst_port"), number(info.str.extract(ports, 2))),
        frame=value("frame"),
        ip_size=pl.coalesce(
            value("ip_size"),
            value("ip6_payload") + 40,
            value("udp_size") + ip_header,
            pl.when(protocol == UDP).then(length + 8 + ip_header),
            pl.when(plain_tcp).then(length + ip_header + pl.when(tsval.is_null()).then(20).otherwise(32)),
        ),
        payload_size=pl.when(protocol == TCP).then(length),
        ttl=value("ttl"),
        ip_id=value("ip_id"),
        seq=seq,
        ack=value("ack", r" Ack=(\d+)"),
        tsval=tsval,
        hex=pl.col("hex").str.replace_all(":", ""),
    )
