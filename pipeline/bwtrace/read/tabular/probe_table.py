"""A user's table of probes, under whichever common column names and time units it has."""

import re

import numpy as np
import polars as pl

from bwtrace.read.source import Source
from bwtrace.read.text import DAY_NS, decimal_ns, unwrapped

_STAMP = r"(time|timestamp|ts|at)?"
_NAMES = {
    "send": rf"(t|ts|time|timestamp)?(send|sent|snd|tx|departure|sender){_STAMP}",
    "recv": rf"(t|ts|time|timestamp)?(recv|receive|received|rcv|rx|arrival|receiver){_STAMP}",
    "size": r"(ip|packet|pkt)?(size|length|len|bytes)(bytes|b)?",
    "seq": r"(seq|sequence)(no|num|number|nr)?",
    "src": r"(src|source)(ip|addr|address|host)?",
    "dst": r"(dst|dest|destination)(ip|addr|address|host)?",
    "flow": r"flow(id)?",
    "ttl": r"ttl",
    "routers": r"routers",
    "protocol": r"protocol",
    "lost": r"lost",
    "reply": r"reply",
}
_UNITS_NS = {
    **dict.fromkeys(("ns", "nsec", "nanos", "nanoseconds"), 1),
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microseconds"), 10**3),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 10**6),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 10**9),
}
_NO_VALUE = ["na", "n/a", "#n/a", "nan", "null", "none", "nat", "-", "lost", "\\n"]
_LONG_TRACE_S = 600  # or less than a second of milliseconds
_EPOCH_RANGE_S = (6e8, 4.2e9)  # 1989 to 2103


def meaning(name: str) -> tuple[str | None, int | None]:
    """What a column holds, and the nanoseconds in the unit that its name gives."""
    plain = re.sub(r"[\W_]+", "", name.lower())
    for suffix, unit in (("", None), *_UNITS_NS.items()):
        for role, pattern in _NAMES.items():
            if (unit is None or role in ("send", "recv", "reply")) and re.fullmatch(pattern + suffix, plain):
                return role, unit
    return None, None


def probes_from(
    source: Source, table: pl.DataFrame, places: pl.Series, place: str, warnings: list[str]
) -> pl.DataFrame:
    """`places` holds the number of each row's line or row, for errors."""
    names: dict[str, str] = {}
    for name in table.columns:
        role = meaning(name)[0]
        if role in names:
            raise source.error(f"columns {names[role]!r} and {name!r} mean the same; keep one")
        if role:
            names[role] = name
    wanted = {"send": "send_time", "recv": "recv_time", "size": "size"}
    if missing := [example for role, example in wanted.items() if role not in names]:
        raise source.error(f"has no column {' or '.join(missing)}; probes need send_time, recv_time and size")
    if table.is_empty():
        raise source.error("has no probes")

    def column(role: str, required: bool = False) -> pl.Series:
        raw = _cleaned(table[names[role]])
        try:
            values = _times(source, raw, warnings) if role in ("send", "recv", "reply") else _values(role, raw)
        except pl.exceptions.PolarsError:
            raise source.error(f"column {raw.name!r} holds {raw.dtype}, which cannot be read as {role}") from None
        bad = values.is_null() & (raw.is_not_null() | required)
        if bad.any():
            row = bad.arg_true()[0]
            found = "is empty" if raw[row] is None else f"cannot be {str(raw[row])[:40]!r}"
            raise source.error(f"{place} {places[row]:,}: {raw.name} {found}")
        return values

    probes = pl.DataFrame(
        {
            f"{role}_ns" if role in ("send", "recv", "reply") else role: column(role, role in ("size", "src", "dst"))
            for role in names
        }
    )
    return completed(source, probes)


def _cleaned(raw: pl.Series) -> pl.Series:
    if raw.dtype == pl.String:
        return raw.set(raw.str.to_lowercase().is_in(_NO_VALUE).fill_null(False), None)
    return raw.fill_nan(None) if raw.dtype.is_float() else raw


def _values(role: str, raw: pl.Series) -> pl.Series:
    if role in ("src", "dst", "flow"):
        return raw.cast(pl.String)
    if role == "lost":
        words = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}
        return raw.cast(pl.String).str.to_lowercase().replace_strict(words, default=None, return_dtype=pl.Boolean)
    if role == "protocol" and raw.dtype == pl.String:
        raw = raw.str.to_lowercase().replace({"icmp": "1", "tcp": "6", "udp": "17"})
    number = raw.cast(pl.Float64, strict=False)
    least, most = {"size": (1, 2**24), "seq": (-(2**53), 2**53)}.get(role, (0, 255))
    return number.set(~(number.is_between(least, most) & (number % 1 == 0)).fill_null(False), None).cast(pl.Int64)


def _times(source: Source, raw: pl.Series, warnings: list[str]) -> pl.Series:
    if raw.dtype == pl.Datetime:
        return raw.dt.epoch("ns")
    if raw.dtype == pl.Duration:
        return raw.dt.total_nanoseconds()
    number = raw.cast(pl.Float64, strict=False)
    if raw.dtype == pl.String and number.count() < raw.count() / 2:
        text = (
            raw.str.replace(r"^(\d{4}-\d\d-\d\d) ", "${1}T").str.replace(",", ".").str.replace(r" ?(Z|UTC)$", "+00:00")
        )
        zoned = text.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f%#z", time_unit="ns", strict=False).dt.epoch("ns")
        return zoned.fill_null(
            text.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f", time_unit="ns", strict=False).dt.epoch("ns")
        )
    unit = meaning(raw.name)[1] or _unit_of_dates(number) or 10**9
    if unit == 10**9 and not meaning(raw.name)[1] and number.count():
        fix = f"name it {raw.name}_s, _ms, _us or _ns"
        if (number % 1 == 0).all():
            raise source.error(f"column {raw.name!r} has whole numbers and no unit; {fix}")
        if not _unit_of_dates(number) and np.ptp(number.drop_nulls().to_numpy()) > _LONG_TRACE_S:
            warnings.append(f"{source.name}: column {raw.name!r} has no unit and is read as seconds; {fix}")
    if raw.dtype.is_integer() and unit == 1:
        times = raw.cast(pl.Int64, strict=False).to_frame().select(pl.when(pl.first().abs() < 2**62).then(pl.first()))
    else:
        times = pl.select(decimal_ns(pl.lit(raw.cast(pl.String)), unit))
    for period in (DAY_NS, 2**32 * unit):  # a time of day, or a 32-bit counter, that starts again
        if (
            period < 2**62
            and times.select(
                pl.first().max().is_between(0.99 * period, period) & (pl.first().min() < period / 2)
            ).item()
        ):
            return times.select(unwrapped(pl.first(), period)).to_series()
    return times.to_series()


def _unit_of_dates(number: pl.Series) -> int | None:
    """The unit that makes these a present-day time since 1970, if one does."""
    least = number.filter(number > 0).min()
    if not isinstance(least, float):
        return None
    low, high = _EPOCH_RANGE_S
    return next((unit for unit in (10**9, 10**6, 10**3, 1) if low < least * unit / 1e9 < high), None)


def completed(source: Source, probes: pl.DataFrame) -> pl.DataFrame:
    defaults = {"src": pl.lit("sender"), "dst": pl.lit("receiver"), "flow": pl.lit(""), "seq": pl.int_range(pl.len())}
    probes = probes.with_columns(**{name: value for name, value in defaults.items() if name not in probes})
    # Some programs write 0 or -1 for a probe that never came.
    recv = pl.col("recv_ns")
    never = recv.is_in([0, -(10**9), -(10**6), -(10**3), -1]) & ((recv == recv.min()).sum() > 1) & (recv == recv.min())
    probes = probes.with_columns(recv_ns=pl.when(~never).then(recv))
    lost = pl.col("lost").fill_null(recv.is_null()) if "lost" in probes else recv.is_null()
    if not probes["recv_ns"].count():
        raise source.error("has no receive times")
    return probes.with_columns(
        pl.col("src", "dst").cast(pl.Categorical),
        pl.col("seq").fill_null(0),
        recv_ns=pl.when(~lost).then(recv),
        flow=pl.col("flow").fill_null("").rank("dense") - 1,
        lost=lost,
        order_ns=pl.col("send_ns").forward_fill().over("src", "dst").fill_null(recv),
        timing=pl.lit("table" if probes["send_ns"].count() else "none"),
    )
