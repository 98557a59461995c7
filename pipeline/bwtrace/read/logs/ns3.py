"""ns-3's ASCII traces of IPv4 devices.

A trace of all devices holds each packet's whole way: it is sent when it is queued with its path's highest
TTL, and received where its TTL is lowest. The trace of one device is a capture at that device.
"""

import re

import polars as pl

from bwtrace.read.captures.network import TCP
from bwtrace.read.logs.printed import number, packets_from
from bwtrace.read.source import Source
from bwtrace.read.text import decimal_ns, decode, fields, lines
from bwtrace.tables.schemas import HOSTS
from bwtrace.tables.units import format_time

_EVENT = (
    r"^(?<event>[+r]) (?<time>[\d.e+-]+) .*?ns3::Ipv4Header \(.*?ttl (?<ttl>\d+) id (?<ip_id>\d+) "
    r"protocol (?<protocol>\d+) offset \(bytes\) (?<fragment_offset>\d+) .*?length: (?<ip_size>\d+) "
    r"(?<src>[\d.]+) > (?<dst>[\d.]+)\)(?<rest>.*)"
)
_PACKET = ("flow", "ip_id", "fragment_offset", "payload_0")
_PRINTED_DIGITS = 6


def recognises(head: bytes) -> bool:
    return re.search(r"^[-+rd] [\d.e+-]+ (/NodeList/\S+ )?ns3::", decode(head), re.MULTILINE) is not None


def read(source: Source, warnings: list[str]) -> pl.DataFrame:
    text = lines(source, warnings).filter(pl.col("text").str.contains(r"^[+r] .*ns3::Ipv4Header"))
    events, rest = fields(source, text, _EVENT, "an IPv4 packet's event", warnings), pl.col("rest")
    tcp = number(pl.col("protocol")) == TCP
    events = events.with_columns(
        pl.col("ttl", "ip_id", "protocol", "fragment_offset", "ip_size").cast(pl.Int64, strict=False),
        time_ns=decimal_ns(pl.col("time"), 10**9),
        src_port=number(rest.str.extract(r"(\d+) > \d+")),
        dst_port=number(rest.str.extract(r"\d+ > (\d+)")),
        seq=number(rest.str.extract(r" Seq=(\d+)")),
        ack=number(rest.str.extract(r"ACK.* Ack=(\d+)")),
        payload_size=pl.when(tcp & ~rest.str.contains("Payload")).then(0),
    )
    events = _evenly_rounded(source, events, warnings)
    ttl, queued = pl.col("ttl"), pl.col("event") == "+"
    sent = events.filter(queued & (ttl == ttl.max().over(HOSTS)))
    came = events.filter(~queued & (ttl == ttl.min().over(HOSTS)))
    if sent.join(came, on=HOSTS, how="semi").is_empty():
        return packets_from(source, events, warnings)
    ends = pl.concat([sent, came]).drop_nulls("time_ns").filter(pl.col("ip_size").is_between(20, 65535))
    packets = packets_from(source, ends, warnings).with_columns(queued=ends["event"] == "+")
    return _probes(packets.sort("time_ns", maintain_order=True))


def _evenly_rounded(source: Source, events: pl.DataFrame, warnings: list[str]) -> pl.DataFrame:
    """C++ prints six digits unless told otherwise, so times get coarser; all are rounded as the last are."""
    digits = pl.col("time").str.replace(r"e.*", "").str.replace(".", "", literal=True).str.strip_chars_start("0")
    longest, last = events.select(digits.str.len_bytes().max(), pl.col("time_ns").max()).row(0)
    if longest > _PRINTED_DIGITS or (last or 0) < 10**10:
        return events
    tick = 10 ** (len(str(last)) - _PRINTED_DIGITS)
    warnings.append(f"{source.name}: its times are rounded to {format_time(tick / 1e9)}; ns-3's pcap files are finer")
    return events.with_columns((pl.col("time_ns") + tick // 2) // tick * tick)


def _probes(packets: pl.DataFrame) -> pl.DataFrame:
    sent = packets.filter("queued").with_row_index("row")
    # Ids wrap, so an arrival is of the last packet sent with its id.
    starts = sent.select(*_PACKET, "time_ns", "row")
    arrivals = packets.filter(~pl.col("queued")).join_asof(starts, on="time_ns", by=_PACKET, check_sortedness=False)
    probes = sent.join(
        arrivals.group_by("row").agg(recv_ns=pl.col("time_ns").min()), on="row", how="left", maintain_order="left"
    )
    # What was sent after the last arrival may be on its way when the simulation ends.
    settled = pl.col("time_ns") <= pl.when(pl.col("recv_ns").is_not_null()).then("time_ns").max().over(HOSTS)
    return probes.filter(settled).select(
        pl.col(*HOSTS, "flow", "protocol", "src_port", "dst_port", "recv_ns"),
        seq=pl.int_range(pl.len()).over("flow"),
        size="ip_size",
        send_ns="time_ns",
        order_ns="time_ns",
        lost=pl.col("recv_ns").is_null(),
        timing=pl.lit("ns-3"),
    )
