"""ns-3's ASCII traces of IPv4 devices.

A trace of all devices holds each packet's whole way: it is sent when it is queued with its path's highest
TTL, and received where its TTL is lowest. The trace of one device is a capture at that device.
"""

import re
from itertools import pairwise

import polars as pl

from bwtrace.read.captures.network import TCP
from bwtrace.read.logs.payloads import IP_HEADER, tcp_header
from bwtrace.read.logs.printed import number, packets_of
from bwtrace.read.numbered import ranked
from bwtrace.read.source import Source
from bwtrace.read.text import decode, fields, having, lines
from bwtrace.read.times import decimal_ns
from bwtrace.tables.frames import OWN, owned
from bwtrace.tables.schemas import HOSTS, PACKETS
from bwtrace.tables.spool.numbering import numbered
from bwtrace.tables.spool.sorting import sorted_by
from bwtrace.tables.spool.spool import Spool, piece_rows
from bwtrace.tables.units import format_time

_EVENT = (
    r"^(?<event>[+r]) (?<time>[\d.e+-]+) .*?ns3::Ipv4Header \(.*?ttl (?<ttl>\d+) id (?<ip_id>\d+) "
    r"protocol (?<protocol>\d+) offset \(bytes\) (?<fragment_offset>\d+) .*?length: (?<ip_size>\d+) "
    r"(?<src>[\d.]+) > (?<dst>[\d.]+)\)(?<rest>.*)"
)
_NUMBERS = {
    "src_port": r"(\d+) > \d+",
    "dst_port": r"\d+ > (\d+)",
    "seq": r" Seq=(\d+)",
    "ack": r"ACK.* Ack=(\d+)",
    "window": r" Win=(\d+)",
    "window_scale": r"WinScale\((\d+)",
    "tsval": r"OptionTS\((\d+)",
    "tsecr": r"OptionTS\(\d+;(\d+)",
    "sack_left": r"blocks: \d,\[(\d+)",
    "sack_right": r"blocks: \d,\[\d+[,;](\d+)",
}
_PACKET = ("flow", "ip_id", "fragment_offset", "payload_0")
_OPTION_BYTES = {"NOP": 1, "MSS": 4, "WinScale": 3, "SackPermitted": 2, "TS": 10, r"Sack\(": 2}
_SACK_BLOCK_BYTES = 8
_PRINTED_DIGITS = 6
_QUEUED = pl.col("queued")


def recognises(head: bytes) -> bool:
    return re.search(r"^[-+rd] [\d.e+-]+ (/NodeList/\S+ )?ns3::", decode(head), re.MULTILINE) is not None


def read(source: Source, warnings: list[str]) -> Spool:
    text = having(lines(source, warnings), r"^[+r] .*ns3::Ipv4Header")
    events = Spool.collect(map(_events, fields(source, text, _EVENT, "an IPv4 packet's event", warnings)))
    if not events.height:
        raise source.error("has no IP packet with a time and a length")
    events = ranked(_evenly_rounded(source, events, warnings), "flow")
    ends = _ends(events)
    sides = ends.grouped(HOSTS, sent=_QUEUED.any(), came=(~_QUEUED).any()).group_by(HOSTS).max()
    if not (sides["sent"] & sides["came"]).any():
        return events.view(PACKETS.conform)
    ends = sorted_by(ends, "time_ns")
    # A packet arrives within a piece of where it was sent.
    spans = ((start, stop, start, stop + piece_rows()) for start, stop in pairwise(ends.borders))
    return numbered(_settled(Spool.collect(owned(_probes(ends.surrounded(*span))) for span in spans)), "flow")


def _events(rows: pl.DataFrame) -> pl.DataFrame:
    """As packets, with whether each was `queued` rather than received, and how many `digits` its time has."""
    rest, tcp = pl.col("rest"), number(pl.col("protocol")) == TCP
    options = pl.sum_horizontal(
        rest.str.count_matches(f"TcpOption{name}") * size for name, size in _OPTION_BYTES.items()
    )
    options += rest.str.count_matches(r"\[\d+[,;]\d+\]") * _SACK_BLOCK_BYTES
    rows = rows.with_columns(
        pl.col("ttl", "ip_id", "protocol", "fragment_offset", "ip_size").cast(pl.Int64, strict=False),
        time_ns=decimal_ns(pl.col("time"), 10**9),
        payload_size=pl.when(tcp).then((number(pl.col("ip_size")) - IP_HEADER - tcp_header(options)).clip(0)),
        syn=rest.str.contains(r"\[[A-Z|]*SYN").cast(pl.Int64),
        **{name: number(rest.str.extract(pattern)) for name, pattern in _NUMBERS.items()},
    ).filter(pl.col("time_ns").is_not_null(), pl.col("ip_size").is_between(20, 65535))
    digits = pl.col("time").str.replace(r"e.*", "").str.replace(".", "", literal=True).str.strip_chars_start("0")
    return packets_of(rows).hstack(rows.select(queued=pl.col("event") == "+", digits=digits.str.len_bytes()))


def _evenly_rounded(source: Source, events: Spool, warnings: list[str]) -> Spool:
    """C++ prints six digits unless told otherwise, so times get coarser; all are rounded as the last are."""
    last = events.max(pl.col("time_ns"))
    if events.max(pl.col("digits")) > _PRINTED_DIGITS or last < 10**10:
        return events
    tick = 10 ** (len(str(last)) - _PRINTED_DIGITS)
    warnings.append(f"{source.name}: its times are rounded to {format_time(tick / 1e9)}; ns-3's pcap files are finer")
    return events.view(lambda piece: piece.with_columns((pl.col("time_ns") + tick // 2) // tick * tick))


def _ends(events: Spool) -> Spool:
    ttl = pl.col("ttl")
    ttls = events.grouped(HOSTS, first=ttl.max(), last=ttl.min()).group_by(HOSTS).agg(pl.max("first"), pl.min("last"))
    at_an_end = ttl == pl.when(_QUEUED).then("first").otherwise("last")
    return events.transform(lambda piece: piece.join(ttls, on=HOSTS, maintain_order="left").filter(at_an_end))


def _settled(probes: Spool) -> Spool:
    """What was sent after the last arrival may be on its way when the simulation ends."""
    latest = probes.grouped(HOSTS, latest=pl.col("send_ns").filter(~pl.col("lost")).max()).group_by(HOSTS).max()
    return probes.transform(
        lambda piece: (
            piece.join(latest, on=HOSTS, maintain_order="left")
            .filter(pl.col("send_ns") <= pl.col("latest"))
            .drop("latest")
        )
    )


def _probes(packets: pl.DataFrame) -> pl.DataFrame:
    sent = packets.filter("queued").with_row_index("row")
    # Ids wrap, so an arrival is of the last packet sent with its id.
    starts = sent.select(*_PACKET, "time_ns", "row")
    arrivals = packets.filter(~pl.col("queued")).join_asof(starts, on="time_ns", by=_PACKET, check_sortedness=False)
    probes = sent.join(
        arrivals.group_by("row").agg(recv_ns=pl.col("time_ns").min()), on="row", how="left", maintain_order="left"
    )
    return probes.select(
        pl.col(*HOSTS, "flow", "protocol", "src_port", "dst_port", "recv_ns"),
        OWN,
        size="ip_size",
        send_ns="time_ns",
        order_ns="time_ns",
        lost=pl.col("recv_ns").is_null(),
        timing=pl.lit("ns-3", pl.Categorical),
    )
