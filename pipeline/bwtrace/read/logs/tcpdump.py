"""What tcpdump prints. `-v` adds the IP id and TTL, `-x` the payload, and `-S` TCP's own numbers."""

import re
from collections.abc import Iterator
from typing import cast

import polars as pl

from bwtrace.read.captures.network import ICMP, ICMP6, TCP, UDP
from bwtrace.read.logs.payloads import tcp_header
from bwtrace.read.logs.printed import number, packets_from, refuse_gaps
from bwtrace.read.source import Drops, Source
from bwtrace.read.text import decode, lines
from bwtrace.read.times import RunningOn, clock_ns
from bwtrace.tables.frames import stacked
from bwtrace.tables.spool.spool import Spool
from bwtrace.tables.wrapping import shortest

_TEXT = pl.col("text")
_LINES_USED = 10  # of a packet: two of text, and eight of its dump
_START = r"^(?:(\d{4}-\d\d-\d\d) )?((?:\d\d:\d\d:)?\d+\.\d+) "
_IS_IP = r"(?:^| )(?:IP6?|ethertype IPv[46]) "
_HOSTS = r"(?:IP6?|\)|length \d+:) (\S+) > (\S+):(?: |$)"
_LEAST_FULL_FRAGMENT = 1200  # at IPv6's least MTU, 1280
_OPTION_BYTES = {
    "nop": 1,
    "eol": 1,
    "mss ": 4,
    "wscale ": 3,
    "sackOK": 2,
    "TS val": 10,
    r"sack \d": 2,
    r"\{": 8,
    "md5": 18,
}


def recognises(head: bytes) -> bool:
    return re.search(_START + r"(.{0,120} )?(IP6?|ethertype IPv[46]) ", decode(head), re.MULTILINE) is not None


def read(source: Source, warnings: list[str]) -> Spool:
    past_midnight, numbers = RunningOn(), _AbsoluteNumbers()

    def rows(records: pl.DataFrame) -> pl.DataFrame:
        found = _fields(records)
        if found.select(pl.col("ip_size").is_null() & _TEXT.str.contains("ip-proto-17|frag ")).to_series().any():
            raise source.error("has IP fragments without their lengths; print it with -v")
        if found["of_day_ns"].count():
            source.calendar.times_of_day = "local"
        return numbers(found.with_columns(pl.col("time_ns").fill_null(past_midnight(found["of_day_ns"]))))

    packets = packets_from(source, map(rows, filter(len, map(_records, _whole_packets(source, warnings)))), warnings)
    refuse_gaps(source, packets, "print it with -tt")
    return packets


def _whole_packets(source: Source, warnings: list[str]) -> Iterator[pl.DataFrame]:
    """Pieces of lines, cut only where a packet starts."""
    rest, count = pl.DataFrame(schema={"text": pl.String}), 0
    for piece in lines(source, warnings):
        dropped = number(_TEXT.str.extract(r"^(\d{1,12}) packets? dropped by kernel"))
        count += piece.select(dropped.sum()).item()
        printed = pl.concat([rest, piece.select("text")])
        last = printed["text"].str.contains(_START).arg_true().last() or 0
        rest = printed.slice(cast(int, last), _LINES_USED)
        yield printed.head(cast(int, last))
    source.drops = [Drops(count)]
    yield rest


def _records(printed: pl.DataFrame) -> pl.DataFrame:
    """A row for each IP packet: its `text`, and the start of its hex `dump`."""
    dump = _TEXT.str.extract(r"^0x[0-9a-f]{4}:\s+((?:[0-9a-f]{4} )*[0-9a-f]{2,4})").str.replace_all(" ", "")
    return (
        printed.with_columns(packet=_TEXT.str.contains(_START).cum_sum(), dump=dump)
        .group_by("packet", maintain_order=True)
        .agg(_TEXT.filter(pl.col("dump").is_null()).head(2).str.join(" "), pl.col("dump").head(8).str.join(""))
        .filter(_TEXT.str.contains(_START), _TEXT.str.contains(_IS_IP))
    )


def _fields(records: pl.DataFrame) -> pl.DataFrame:
    text = _TEXT

    def found(pattern: str) -> pl.Expr:
        return number(text.str.extract(pattern))

    ends = [text.str.extract(_HOSTS, k) for k in (1, 2)]
    rows = records.with_columns(
        src=ends[0],
        dst=ends[1],
        date=text.str.extract(_START, 1).str.to_datetime("%Y-%m-%d", time_unit="ns", strict=False).dt.epoch("ns"),
        clock=clock_ns(text.str.extract(_START, 2)),
        protocol=pl.coalesce(
            found(r"(?:proto|next-header) (?:UDP|TCP|ICMP\w*) \((\d+)\)"),
            pl.when(text.str.contains(": Flags [", literal=True) | text.str.contains(r": tcp \d")).then(TCP),
            pl.when(text.str.contains("ICMP6", literal=True)).then(ICMP6),
            pl.when(text.str.contains("ICMP ", literal=True)).then(ICMP),
            UDP,
        ),
        fragment_offset=pl.coalesce(found(r", offset (\d+),"), found(r"frag \((?:0x\w+:)?(\d+)\|")),
    )
    tcp, six = pl.col("protocol") == TCP, text.str.contains("IP6|IPv6")
    ported = pl.col("protocol").is_in([TCP, UDP]) & (pl.col("fragment_offset").fill_null(0) == 0)
    ported &= ~text.str.contains("ip-proto-", literal=True)
    options = text.str.extract(r"options \[([^\]]*)").fill_null("")
    option_bytes = pl.sum_horizontal(options.str.count_matches(name) * size for name, size in _OPTION_BYTES.items())
    option_bytes += number(options.str.extract(r"mptcp (\d+)")).fill_null(0)
    covered = (found(r", seq \d+:(\d+)") - found(r", seq (\d+):")) % 2**32  # options that are cut off end the line
    payload = pl.coalesce(covered, found(r" > .*: .*, length:? (\d+)"), found(r": tcp (\d+)"), found(r" \((\d+)\)$"))
    header = pl.when(six).then(40).otherwise(20)
    transport = pl.when(tcp).then(tcp_header(option_bytes)).when(pl.col("protocol") == UDP).then(8).otherwise(0)
    stated = pl.coalesce(found(r"proto [^,]+, length (\d+)[,)]"), found(r"payload length:? (\d+)\)") + 40)
    clock, of_day = pl.col("clock"), text.str.contains(r"^\d\d:")
    return rows.select(
        "text",
        "protocol",
        "fragment_offset",
        *(
            pl.when(ported).then(pl.col(end).str.replace(r"\.[^.]*$", "")).otherwise(end).alias(end)
            for end in ("src", "dst")
        ),
        *(pl.when(ported).then(_port(pl.col(end))).alias(f"{end}_port") for end in ("src", "dst")),
        time_ns=pl.when(~of_day).then(pl.col("date").fill_null(0) + clock),
        of_day_ns=pl.when(of_day).then(clock),
        ip_size=pl.coalesce(stated, header + transport + payload),
        payload_size=pl.when(tcp).then(payload),
        ttl=found(r"(?:ttl|hlim) (\d+)"),
        ip_id=pl.coalesce(found(r"ttl \d+, id (\d+)"), found(r"frag \((0x\w+):"), pl.when(six).then(0)),
        more_fragments=text.str.contains("flags [+]", literal=True) | _more_in_six(text),
        seq=pl.when(tcp).then(found(r", seq (\d+)")),
        ack=pl.when(tcp).then(found(r", ack (\d+)")),
        tsval=found(r"TS val (\d+)"),
        tsecr=found(r"TS val \d+ ecr (\d+)"),
        syn=text.str.contains(r"Flags \[[^\]]*S").cast(pl.Int64),
        window=found(r", win (\d+)"),
        window_scale=found(r"wscale (\d+)"),
        sack_left=found(r"sack \d \{(\d+):"),
        sack_right=found(r"sack \d \{\d+:(\d+)"),
        hex=pl.when(pl.col("dump").str.contains("^(45|6.{11}11)") & ported).then(
            pl.col("dump").str.slice(2 * header + 16)
        ),
    )


def _more_in_six(text: pl.Expr) -> pl.Expr:
    """IPv6's flag is not printed. But the fragments before the last are all as long as the first."""
    offset, length = (number(text.str.extract(r"frag \((?:0x\w+:)?(\d+)\|(\d+)\)", k)) for k in (1, 2))
    return ((length % 8 == 0) & (offset % length == 0) & (length >= _LEAST_FULL_FRAGMENT)).fill_null(False)


def _port(end: pl.Expr) -> pl.Expr:
    """Without -n a port may be a service's name, which then stands for some number of its own."""
    name = end.str.extract(r"\.([^.]*)$")
    return pl.coalesce(number(name), (name.hash() % 1024).cast(pl.Int64))


class _AbsoluteNumbers:
    """Without -S, a connection's numbers after its first ACK are printed relative to that packet's."""

    def __init__(self) -> None:
        self._openings = pl.DataFrame()  # the first two ACKs of each connection in earlier pieces

    def __call__(self, rows: pl.DataFrame) -> pl.DataFrame:
        here, there = (pl.concat_str(end, f"{end}_port", separator=" ") for end in ("src", "dst"))
        connection = pl.struct(low=pl.min_horizontal(here, there), high=pl.max_horizontal(here, there))
        both = stacked([self._openings, rows.with_columns(here=here, connection=connection.hash())])
        both = both.with_columns(turn=pl.col("ack").cum_count().over("connection"))
        self._openings = both.filter(pl.col("ack").is_not_null(), pl.col("turn") <= 2).select(
            "connection", "here", "seq", "ack"
        )
        return _absolute(both).tail(rows.height)


def _absolute(rows: pl.DataFrame) -> pl.DataFrame:
    acks = pl.col("ack")

    def nth(value: pl.Expr, turn: int) -> pl.Expr:
        return value.filter(acks.is_not_null() & (pl.col("turn") == turn)).first().over("connection")

    rows = rows.with_columns(
        same=pl.col("here") == nth(pl.col("here"), 1), first_seq=nth(pl.col("seq"), 1), first_ack=nth(acks, 1)
    )
    same, bases = pl.col("same"), (pl.col("first_seq").fill_null(0), pl.col("first_ack") - 1)
    rows = rows.with_columns(
        seq_base=pl.when(same).then(bases[0]).otherwise(bases[1]),
        ack_base=pl.when(same).then(bases[1]).otherwise(bases[0]),
    )

    def distance(value: pl.Expr) -> pl.Expr:
        return shortest(value, 32).abs()

    relative = nth(distance(acks) < distance(acks - pl.col("ack_base")), 2) & (pl.col("turn") > 1)
    return rows.with_columns(
        pl.when(relative).then((pl.col(name) + pl.col(f"{base}_base")) % 2**32).otherwise(name).alias(name)
        for name, base in (("seq", "seq"), ("ack", "ack"), ("sack_left", "ack"), ("sack_right", "ack"))
    )
