"""The part of a trace that the user asked for."""

import ipaddress
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple

import polars as pl

from bwtrace.tables.errors import UsageError
from bwtrace.tables.schemas import FLOW
from bwtrace.tables.units import DATES_FROM_S, parse_time, whole_number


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

    def paths(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows from `src` to `dst`."""
        for column, wanted in (("src", self.src), ("dst", self.dst)):
            if wanted is not None:
                hosts = [host for host in rows[column].unique().cast(pl.String) if _is_host(host, wanted)]
                rows = rows.filter(pl.col(column).is_in(hosts))
        return rows

    def flows_of(self, chosen: pl.DataFrame) -> pl.Expr:
        """True of the packets, in any capture, whose flows are among those `chosen`."""
        if not self.names_hosts and self.port is None:
            return pl.lit(True)
        flow = pl.concat_str(pl.col(FLOW).cast(pl.String), separator=" ", ignore_nulls=True)
        return flow.is_in(chosen.unique(FLOW).select(flow).to_series().implode())


EVERYTHING = Selection()


def _is_host(host: str, wanted: str) -> bool:
    """`wanted` is a name as the trace has it, an address in any spelling, or a network."""
    with suppress(ValueError):
        return ipaddress.ip_address(host) in ipaddress.ip_network(wanted.strip("[] "), strict=False)
    return host == wanted
