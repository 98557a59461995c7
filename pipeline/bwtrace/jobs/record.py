"""What a result records of how it came about: its inputs, its options, and the date of its trace."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import polars as pl

from bwtrace.output.answers import storable
from bwtrace.read.formats import Trace
from bwtrace.read.times import DAY_NS
from bwtrace.tables.result import Date, DatedBy, Input, Result
from bwtrace.tables.units import DATES_FROM_S

_CLOCKS_DIFFER_NS = 300 * 10**9  # that of a log, and that of the file system which holds it


def recorded(result: Result, received: Sequence[Trace], sent: Sequence[Trace], options: Mapping[str, Any]) -> Result:
    inputs = [Input(storable(trace.name), "receiver", trace.format, trace.stored.size_bytes) for trace in received]
    inputs += [Input(storable(trace.name), "sender", trace.format, trace.stored.size_bytes) for trace in sent]
    return replace(result, inputs=inputs, options=given(options), date=_date(received))


def given(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that were set, as JSON holds them."""

    def plain(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return storable(value) if isinstance(value, str) else value.item() if hasattr(value, "item") else value

    return {name: value for name, option in options.items() if (value := plain(option)) not in (None, [])}


def _late_ns(trace: Trace) -> int | None:
    """Its last time, or its first if that is a date already, which spares a pass over a long trace."""
    column = "time_ns" if trace.holds == "packets" else "recv_ns"
    first_ns = trace.table.first(column) if trace.table.height else None
    late_ns: int | None = first_ns if (first_ns or 0) >= DATES_FROM_S * 10**9 else trace.table.max(pl.col(column))
    return late_ns


def _date(parts: Sequence[Trace]) -> Date:
    end_ns, last = max(((_late_ns(part), part) for part in parts), key=lambda end: end[0] or 0)
    if end_ns is None or end_ns >= DATES_FROM_S * 10**9:
        return Date()
    if last.calendar.zero_ns is not None:
        return Date("log", last.calendar.zero_ns)
    by: DatedBy = "analysis" if last.stored.modified_ns is None else "file"
    written_ns = time.time_ns() if last.stored.modified_ns is None else last.stored.modified_ns
    if not (zone := last.calendar.times_of_day):
        return Date(by, (written_ns - end_ns) // 1000 * 1000)
    # The last day on which that time of day came before the file was written.
    ahead = datetime.fromtimestamp(written_ns / 1e9, UTC).astimezone(UTC if zone == "utc" else None).utcoffset()
    ahead_ns = round(ahead.total_seconds()) * 10**9 if ahead else 0
    return Date(by, (written_ns + ahead_ns + _CLOCKS_DIFFER_NS - end_ns) // DAY_NS * DAY_NS - ahead_ns)
