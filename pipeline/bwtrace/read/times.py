"""Times that are written as text, to nanoseconds without rounding."""

import polars as pl

DAY_NS = 86_400 * 10**9
MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"


def decimal_ns(text: pl.Expr, unit_ns: int) -> pl.Expr:
    """A decimal number of units. A float cannot hold a time since 1970 exactly. Null if bad."""
    number = text.cast(pl.Decimal(38, 12), strict=False)
    return (pl.when(number.abs() < 2**62 // unit_ns).then(number) * unit_ns).round().cast(pl.Int64, strict=False)


def clock_ns(text: pl.Expr) -> pl.Expr:
    """A time of day, or a number of seconds."""
    pattern = r"^(?:(\d\d?):(\d\d?):)?([\d.]+(?:[eE][-+]?\d+)?)$"
    parts = text.str.replace_all(" ", "").str.replace(",", ".").str.extract_groups(pattern)
    hours, minutes = (parts.struct[k].cast(pl.Int64, strict=False).fill_null(0) for k in (0, 1))
    return (hours * 60 + minutes) * 60 * 10**9 + decimal_ns(parts.struct[2], 10**9)


def date_ns(text: pl.Expr) -> pl.Expr:
    """An ISO 8601 date, or one like tshark's `Mar  1, 2026 12:00:00.5 CET`. Null if it is neither.

    A zone's name is ambiguous, so such a time is read as UTC. That shifts a clock, which changes no rate.
    """

    def parsed(spelled: pl.Expr, form: str) -> pl.Expr:
        return spelled.str.to_datetime(form, time_unit="ns", strict=False).dt.epoch("ns")

    text = text.str.replace(r"(:\d\d),(\d)", "$1.$2")
    iso = text.str.replace(r"^(\d{4}-\d\d-\d\d) ", "${1}T").str.replace(r"(:[\d.]+) ?[A-Za-z][A-Za-z .]*$", "$1")
    worded = text.str.extract(rf"^({MONTH} +\d\d?,? \d{{4}} [\d:.]+)").str.replace(",", "")
    return pl.coalesce(
        parsed(iso, "%Y-%m-%dT%H:%M:%S%.f%#z"), parsed(iso, "%Y-%m-%dT%H:%M:%S%.f"), parsed(worded, "%b %e %Y %T%.f")
    )


class RunningOn:
    """Makes times that start again from zero, as at midnight, run on. It takes a file's pieces in order."""

    def __init__(self, period_ns: int = DAY_NS) -> None:
        self._period_ns = period_ns
        self._last: int | None = None

    def __call__(self, times: pl.Series) -> pl.Series:
        known = pl.concat([pl.Series(times.name, [self._last], pl.Int64), times]).forward_fill()
        wraps = (self._period_ns // 2 - known.diff().fill_null(0)) // self._period_ns
        times = times + wraps.cum_sum()[1:] * self._period_ns
        self._last = times.drop_nulls()[-1] if times.count() else self._last
        return times
