"""The part of a trace that the user asked for."""

import ipaddress
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple

import polars as pl

from bwtrace.tables.carriers import OUTER
from bwtrace.tables.errors import UsageError
from bwtrace.tables.frames import stacked
from bwtrace.tables.schemas import FLOW, HOSTS, REPLY
from bwtrace.tables.units import DATES_FROM_S, parse_time, whole_number

_PLAIN = pl.Schema(zip(FLOW + OUTER, [pl.String(), pl.String(), pl.Int64(), pl.Int64(), pl.Int64()] * 2, strict=True))


class Moment(NamedTuple):
    ns: int
    since_start: bool

    @classmethod
    def parse(cls, time: str | float) -> "Moment":
        """From `10s` or `10` into the trace, seconds since 1970, or an ISO 8601 date (UTC unless it says)."""
        text = str(time).strip()
        if re.match(r"\d{4}-\d\d-\d\d", text):
            try:
                date = datetime.fromisoformat(text.removesuffix("UTC").strip())
            except ValueError:
                raise UsageError(f"{text!r} is not a date; write it like 2026-03-01T12:00:00Z") from None
            seconds = Decimal(f"{date.replace(tzinfo=date.tzinfo or UTC).timestamp():.6f}")
        else:
            seconds = Decimal(text if re.fullmatch(r"\d+\.?\d*", text) else f"{parse_time(time):.9f}")
        if not 0 <= seconds < 2**33:
            raise UsageError(f"{text!r} is not a time in any trace")
        return cls(int(seconds * 10**9), seconds < DATES_FROM_S)

    def at(self, first_ns: int) -> int:
        return min(self.ns + first_ns * self.since_start, 2**63 - 1)


@dataclass(frozen=True)
class Selection:
    src: str | None = None
    dst: str | None = None
    port: int | None = None
    start: Moment | None = None
    end: Moment | None = None
    carriers: pl.DataFrame = field(default_factory=pl.DataFrame, compare=False, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if self.port is not None:
            object.__setattr__(self, "port", whole_number(self.port, 0, 65535, "a port"))
        for host in (self.src, self.dst):
            if not isinstance(host, str | None):
                raise UsageError(f"a host is text, such as an address or a network, not {type(host).__name__}")
        if self.start and self.end and self.start.since_start == self.end.since_start and self.start >= self.end:
            raise UsageError("the start must be before the end")

    @property
    def names_hosts(self) -> bool:
        return self.src is not None or self.dst is not None

    def through(self, *carriers: pl.DataFrame | None) -> "Selection":
        """With these tables of `carriers`, whose outer hosts and ports then stand for the flows in them."""
        known = [table.cast(_PLAIN, strict=False) for table in carriers if table is not None]
        return replace(self, carriers=stacked([self.carriers, *known]))

    def paths(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows from `src` to `dst`."""
        for column, wanted in (("src", self.src), ("dst", self.dst)):
            if wanted is not None:
                chosen = _is_among(rows[column], wanted)
                if self.carriers.height:
                    chosen |= _is_any_of(
                        self.carriers.filter(_is_among(self.carriers[f"outer_{column}"], wanted)), HOSTS
                    )
                rows = rows.filter(chosen)
        return rows

    def carried_by_port(self) -> pl.Expr:
        """True of the packets in a tunnel with `port` at either end, and of their replies."""
        if not self.carriers.height:
            return pl.lit(False)
        flows = self.carriers.filter(pl.any_horizontal(pl.col(OUTER[3:]) == self.port)).select(FLOW)
        return _is_any_of(pl.concat([flows, flows.select(**REPLY)]), FLOW) if flows.height else pl.lit(False)

    def flows_of(self, chosen: pl.DataFrame) -> pl.Expr:
        """True of the packets, in any capture, whose flows are among those `chosen`."""
        return _is_any_of(chosen, FLOW) if self.names_hosts or self.port is not None else pl.lit(True)


EVERYTHING = Selection()


def _is_any_of(chosen: pl.DataFrame, columns: tuple[str, ...]) -> pl.Expr:
    name = pl.concat_str(pl.col(columns).cast(pl.String), separator=" ", ignore_nulls=True)
    return name.is_in(chosen.unique(columns).select(name).to_series().implode())


def _is_among(hosts: pl.Series, wanted: str) -> pl.Expr:
    return pl.col(hosts.name).is_in([host for host in hosts.unique().cast(pl.String) if _is_host(host, wanted)])


def _is_host(host: str, wanted: str) -> bool:
    """`wanted` is a name as the trace has it, an address in any spelling, or a network."""
    with suppress(ValueError):
        return ipaddress.ip_address(host) in ipaddress.ip_network(wanted.strip("[] "), strict=False)
    return host == wanted
