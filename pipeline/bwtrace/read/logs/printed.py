"""Packets that a program printed as text, to the `packets` table."""

from collections.abc import Iterable, Iterator

import polars as pl

from bwtrace.read.captures.network import PAYLOAD_BYTES, TCP, UDP
from bwtrace.read.logs.payloads import IP_HEADER, with_payloads
from bwtrace.read.numbered import ranked
from bwtrace.read.source import Source
from bwtrace.read.tabular.numbers import whole
from bwtrace.tables.schemas import FLOW, PACKETS, PAYLOAD_WORDS
from bwtrace.tables.spool.spool import Spool

_LIMITS = {"ip_size": 2**24, "payload_size": 2**24, "protocol": 2**8, "ttl": 2**8, "fragment_offset": 2**16}
_LIMITS |= dict.fromkeys(("src_port", "dst_port", "window"), 2**16) | {"syn": 2, "window_scale": 15}
_LIMITS |= dict.fromkeys(("ip_id", "seq", "ack", "tsval", "tsecr", "sack_left", "sack_right"), 2**32)


def number(text: pl.Expr) -> pl.Expr:
    """A decimal or `0x` number; null if it is neither."""
    hexadecimal = text.str.extract(r"^0x([0-9a-fA-F]{1,8})$").str.to_integer(base=16, strict=False)
    return pl.coalesce(hexadecimal, whole(text))


def packets_from(source: Source, pieces: Iterable[pl.DataFrame], warnings: list[str]) -> Spool:
    """From `time_ns`, `src`, `dst`, and any of the numbers above, `more_fragments` and `hex` payload."""
    count = 0

    def counted() -> Iterator[pl.DataFrame]:
        nonlocal count
        for rows in pieces:
            count += rows.height
            yield packets_of(rows)

    packets = Spool.collect(counted())
    if not packets.height:
        raise source.error("has no IP packet with a time and a length")
    if packets.height < count:
        warnings.append(f"{source.name}: {count - packets.height:,} packets have no readable time or length")
    return with_payloads(ranked(packets, "flow")).view(PACKETS.conform)


def refuse_gaps(source: Source, packets: Spool, remedy: str) -> None:
    if packets.sum(pl.col("time_ns").diff() < 0) > packets.height / 4:
        raise source.error(f"has the gaps between packets, not their times; {remedy}")


def packets_of(rows: pl.DataFrame) -> pl.DataFrame:
    """The usable rows. `flow` is a hash, until a whole file's can be numbered. TCP's `payload_size` may be null."""
    absent = {name: pl.lit(None, pl.Int64) for name in _LIMITS} | {"hex": pl.lit(""), "more_fragments": pl.lit(False)}
    rows = rows.with_columns(**{name: value for name, value in absent.items() if name not in rows})
    rows = rows.with_columns(
        pl.when(pl.col(name).is_between(0, limit - 1)).then(name) for name, limit in _LIMITS.items()
    )
    usable = rows.drop_nulls(["time_ns", "src", "dst", "ip_size"]).filter(pl.col("ip_size") >= 20)
    tcp, payload = pl.col("protocol") == TCP, pl.col("hex").fill_null("").str.extract(r"^([0-9a-fA-F]{0,64})")
    digits = payload.str.pad_end(2 * PAYLOAD_BYTES, "0")
    words = {
        name: pl.when(tcp).then(word).otherwise(digits.str.slice(16 * k, 16).str.to_integer(base=16, dtype=pl.UInt64))
        for k, (name, word) in enumerate(zip(PAYLOAD_WORDS, _tcp_words(), strict=True))
    }
    captured = pl.when(tcp).then(
        pl.when(pl.col("seq").is_not_null() | pl.col("ack").is_not_null()).then(12).otherwise(0)
    )
    packets = usable.with_columns(
        pl.col("fragment_offset", "protocol").fill_null(0),
        pl.col("more_fragments").fill_null(False),
        pl.col("payload_size").fill_null(
            pl.when(~tcp.fill_null(False)).then((pl.col("ip_size") - IP_HEADER - 8).clip(0))
        ),
        wire_size="ip_size",
        interface=0,
        flow=0,
        payload_captured=captured.when(pl.col("protocol") == UDP).then(payload.str.len_bytes() // 2).otherwise(0),
        **words,
    )
    return PACKETS.conform(packets).with_columns(usable.select(flow=pl.struct(FLOW).hash()))


def _tcp_words() -> tuple[pl.Expr, ...]:
    def word(*fields: tuple[pl.Expr, int]) -> pl.Expr:
        return pl.sum_horizontal(value.fill_null(0).cast(pl.UInt64) * 2**shift for value, shift in fields)

    def pair(high: str, low: str) -> pl.Expr:
        return word((pl.col(high), 32), (pl.col(low), 0))

    flags = (
        (pl.col("ack").is_not_null(), 52),
        (pl.col("syn"), 49),
        (pl.col("window"), 32),
        (pl.col("window_scale") + 1, 0),
    )
    return pair("seq", "ack"), word(*flags), pair("tsval", "tsecr"), pair("sack_left", "sack_right")
