"""Times that are written as text, to nanoseconds without rounding."""

import polars as pl

DAY_NS = 86_400 * 10**9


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
