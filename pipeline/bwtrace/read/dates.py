"""Dates with a time of day, as programs and spreadsheets write them, to nanoseconds since 1970."""

import re
from contextlib import suppress
from datetime import date

import polars as pl

from bwtrace.read.times import DAY_NS, clock_ns

MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
AMBIGUOUS = "could be read as more than one date; save it with the year first, as in 2026-03-04 10:00:08.123456"

_PARTS = r"^(?<day>.{6,40}?)[ T_:,@-]+(?<clock>[0-2]?\d:[0-5]\d:[0-6]\d(?:[.,]\d+)?)(?<rest>.{0,60})$"
_MONTHS = re.findall("[a-z]{3}", MONTH.lower())
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})")
_WORDED = re.compile(r"(?:(\d\d?)\.?[- /])?([a-z]{3,9})\.?(?:[- /]+(\d\d?))?,?(?:[- /]+(\d{4}))?")
_REST = re.compile(r"\s*(?:([ap])\.?m\b\.?)?\s*(?:(?:utc|gmt)?([-+])([01]?\d):?([0-5]\d)?)?(?:\D*?(\d{4}))?\D*")
_YEARS = range(1678, 2262)  # that int64 nanoseconds reach
_HOUR_NS = 3600 * 10**9


def date_ns(text: pl.Expr) -> pl.Expr:
    """Null if it is no date, or could be either of two.

    A zone's name is ambiguous, so such a time is read as UTC. That shifts a clock, which changes no rate.
    """
    return text.map_batches(_dates_ns, pl.Int64, is_elementwise=True)


def is_ambiguous(text: str) -> bool:
    """Such as 03/04/2026 10:00:08, or 03/04/26."""
    found = re.match(r"(\d\d?)[-/.](\d\d?)[-/.](\d\d|\d{4})\b", text)
    return found is not None and (
        len(found[3]) == 2 or (max(int(found[1]), int(found[2])) <= 12 and not _day(found[0], None))
    )


def _dates_ns(texts: pl.Series) -> pl.Series:
    """What surrounds the time of day is the same in most rows, and is read once."""
    parts = texts.str.extract_groups(_PARTS).struct.unnest()
    kinds = parts.select("day", "rest").drop_nulls().unique()
    schema = {"midnight_ns": pl.Int64, "half": pl.String}
    kinds = kinds.hstack(pl.DataFrame([_around(*row) for row in kinds.rows()], schema, orient="row"))
    clock, half = pl.col("clock"), pl.col("half")
    of_day = pl.when(half.is_null()).then(clock).otherwise(clock % (12 * _HOUR_NS) + (half == "p") * (12 * _HOUR_NS))
    rows = parts.with_columns(clock=clock_ns(clock)).join(kinds, on=["day", "rest"], how="left", maintain_order="left")
    return rows.select(pl.col("midnight_ns") + of_day).to_series()


def _around(day: str, rest: str) -> tuple[int | None, str | None]:
    """When that day began in its zone, and `a` or `p` if the clock has twelve hours."""
    after = _REST.fullmatch(rest.lower())
    if not after or not (known := _day(_WEEKDAY.sub("", day.lower()), after[5])) or known.year not in _YEARS:
        return None, None
    half, sign, hours, minutes, _ = after.groups()
    ahead_ns = int(f"{sign}1") * (int(hours) * 60 + int(minutes or 0)) * 60 * 10**9 if sign else 0
    return (known - date(1970, 1, 1)).days * DAY_NS - ahead_ns, half


def _day(text: str, later_year: str | None) -> date | None:
    """`later_year` followed the time, as `date` prints it."""
    with suppress(ValueError, TypeError):
        if found := _YEAR_FIRST.fullmatch(text):
            return date(*map(int, found.groups()))
        if found := _YEAR_LAST.fullmatch(text):
            first, second, year = int(found[1]), int(found[3]), int(found[4])
            if first > 12 or first == second or found[2] == ".":  # dots are used only with the day first
                return date(year, second, first)
            return date(year, first, second) if second > 12 else None
        if found := _WORDED.fullmatch(text):
            return date(int(found[4] or later_year or ""), _MONTHS.index(found[2][:3]) + 1, int(found[1] or found[3]))
    return None
