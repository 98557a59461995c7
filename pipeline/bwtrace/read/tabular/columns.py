"""The columns of a user's table of probes: what their names mean, and their cells as numbers."""

import re

import polars as pl

from bwtrace.read.dates import AMBIGUOUS, date_ns, is_ambiguous
from bwtrace.read.source import Source
from bwtrace.read.tabular.numbers import whole
from bwtrace.read.times import decimal_ns

TIMES = ("send", "recv", "reply", "delay", "rtt")
# The roles that hold numbers, with the least value of those that hold whole ones.
NUMBERS: dict[str, int | None] = {**dict.fromkeys(TIMES), "size": 20, "seq": 0, "ttl": 0, "routers": 0, "protocol": 0}

_STAMP = r"(time|timestamp|ts|at)?"
_NAMES = {
    "send": rf"(t|ts|time|timestamp)?(send|sent|snd|tx|departure|sender){_STAMP}",
    "recv": rf"(t|ts|time|timestamp)?(recv|receive|received|rcv|rx|arrival|receiver){_STAMP}",
    "delay": r"(oneway)?(delay|latency)|owd",
    "rtt": r"rtt|roundtrip(time)?",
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
_NO_VALUE = ["na", "n/a", "#n/a", "<na>", "nan", "-nan", "inf", "null", "none", "nat", "-", "lost", "\\n"]
_RANGES = {"size": (1, 2**24), "seq": (-(2**53), 2**53)}
_EPOCH_RANGE_S = (6e8, 4.2e9)  # 1989 to 2103
_NEVER = {"0": 0, "-1": -1}  # what some programs write for a probe that did not come, even among dates


def meaning(name: str) -> tuple[str | None, int | None]:
    """What a column holds, and the nanoseconds in the unit that its name gives."""
    plain = re.sub(r"[\W_]+", "", name.lower())
    for suffix, unit in (("", None), *_UNITS_NS.items()):
        for role, pattern in _NAMES.items():
            if (unit is None or role in TIMES) and re.fullmatch(f"(?:{pattern}){suffix}", plain):
                return role, unit
    return None, None


class ColumnReader:
    """Reads one column, a piece at a time. Its first values decide what its name leaves open."""

    def __init__(self, source: Source, name: str, place: str) -> None:
        role, self.unit_ns = meaning(name)
        self.name, self.role, self._source, self._place = name, str(role), source, place
        self.unit_is_guessed = False
        self._holds_dates: bool | None = None

    @property
    def fix(self) -> str:
        return f"name it {self.name}_s, _ms, _us or _ns"

    def __call__(self, raw: pl.Series, places: pl.Series) -> pl.Series:
        raw = _cleaned(raw)
        try:
            values = self._times(raw) if self.role in TIMES else self._values(raw)
        except pl.exceptions.PolarsError:
            raise self._source.error(f"column {self.name!r} holds {raw.dtype}, which is no {self.role}") from None
        bad = values.is_null() & (raw.is_not_null() | (self.role in ("size", "src", "dst")))
        if bad.any():
            row = bad.arg_true()[0]
            found = "is empty" if raw[row] is None else f"cannot be {str(raw[row])[:40]!r}"
            if self._holds_dates and is_ambiguous(raw[row]):
                found = f"{raw[row][:40]!r} {AMBIGUOUS}"
            raise self._source.error(f"{self._place} {places[row]:,}: {self.name} {found}")
        return values.alias(f"{self.role}_ns" if self.role in TIMES else self.role)

    def _values(self, raw: pl.Series) -> pl.Series:
        if self.role in ("src", "dst"):
            return raw.cast(pl.String).cast(pl.Categorical)
        if self.role == "flow":
            return raw.cast(pl.String)
        if self.role == "lost":
            words = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}
            spelled = raw.cast(pl.String).str.to_lowercase().str.replace(r"[.,]0+$", "")
            return spelled.replace_strict(words, default=None, return_dtype=pl.Boolean)
        if self.role == "protocol" and raw.dtype == pl.String:
            raw = raw.str.to_lowercase().replace({"icmp": "1", "tcp": "6", "udp": "17"})
        number = whole(pl.lit(raw)) if raw.dtype == pl.String else pl.lit(raw).cast(pl.Float64)
        fits = number.is_between(*_RANGES.get(self.role, (0, 255))) & (number % 1 == 0)
        return pl.select(pl.when(fits).then(number).cast(pl.Int64)).to_series()

    def _times(self, raw: pl.Series) -> pl.Series:
        if raw.dtype == pl.Datetime:
            return raw.dt.epoch("ns")
        if raw.dtype == pl.Duration:
            return raw.dt.total_nanoseconds()
        if not raw.count():
            return raw.clear(len(raw)).cast(pl.Int64, strict=False)
        if raw.dtype == pl.String:
            if self._holds_dates is None:
                self._holds_dates = raw.str.contains(":").any()
            if self._holds_dates:
                never = raw.replace_strict(_NEVER, default=None, return_dtype=pl.Int64)
                return pl.select(date_ns(pl.lit(raw))).to_series().fill_null(never)
        self.unit_ns = self.unit_ns or self._unit_of(raw.cast(pl.Float64, strict=False))
        if raw.dtype.is_integer() and self.unit_ns == 1:
            times = pl.lit(raw.cast(pl.Int64, strict=False))
            return pl.select(pl.when(times.abs() < 2**62).then(times)).to_series()
        return pl.select(decimal_ns(pl.lit(raw.cast(pl.String)), self.unit_ns)).to_series()

    def _unit_of(self, number: pl.Series) -> int:
        """The unit that makes these a present-day time since 1970, else seconds."""
        least, (low, high) = number.filter(number > 0).min(), _EPOCH_RANGE_S
        for unit in (10**9, 10**6, 10**3, 1):
            if isinstance(least, float) and low < least * unit / 1e9 < high:
                return unit
        if number.count() and (number % 1 == 0).all():
            raise self._source.error(f"column {self.name!r} has whole numbers and no unit; {self.fix}")
        self.unit_is_guessed = True
        return 10**9


def _cleaned(raw: pl.Series) -> pl.Series:
    if raw.dtype == pl.String:
        return raw.set(raw.str.to_lowercase().is_in(_NO_VALUE).fill_null(False), None)
    return raw.set((~raw.is_finite()).fill_null(False), None) if raw.dtype.is_float() else raw
