"""Rates and times, as people type and read them."""

import math
import re
from numbers import Integral, Real
from typing import Any

from bwtrace.tables.errors import UsageError

NTP_EPOCH_S = 2_208_988_800  # before 1970
DATES_FROM_S = 10**8  # a lesser time is no date, as no trace is three years long

_NUMBER = r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*"
_RATE = re.compile(_NUMBER + r"([kKmMgGtT]?)(?:b|[bB]ps|b/s|[bB]its?(?:/s(?:ec)?)?)?\s*")
_TIME = re.compile(_NUMBER + r"([a-zµμ]*)\s*", re.IGNORECASE)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_SECONDS |= {"d": 86_400.0}


def _number(value: object, what: str) -> Any:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise UsageError(f"{what} is a number or text, not {type(value).__name__}")
    return value


def whole_number(value: object, least: int, most: int, what: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise UsageError(f"{what} is a whole number from {least} to {most}, not {value!r}")
    return int(value)


def parse_rate(rate: str | float) -> float:
    """Bit/s from `50M`, `50Mbps`, `1.5 Gbit/s` or a number."""
    if isinstance(rate, str):
        match = _RATE.fullmatch(rate)
        if not match or "Bps" in rate:
            raise UsageError(f"{rate!r} is not a rate in bits; write it like 50M, 50Mbps or 1.5 Gbit/s")
        rate = float(match[1]) * _PREFIXES[match[2].lower()]
    if not 1 <= _number(rate, "a rate") <= 1e15:
        raise UsageError(f"a rate must be between 1 bit/s and 1000 Tb/s, not {rate}")
    return float(rate)


def parse_time(time: str | float) -> float:
    """Seconds from `500us`, `500µs`, `8s` or a number. Typed text needs a unit, unless it is zero."""
    if isinstance(time, str):
        match = _TIME.fullmatch(time)
        if not match or (match[2].lower() not in _SECONDS and (match[2] or float(match[1]))):
            raise UsageError(f"{time!r} is not a time with a unit; write it like 500us, 1ms or 8s")
        time = float(match[1]) * _SECONDS.get(match[2].lower(), 1.0)
    if not 0 <= _number(time, "a time") <= 1e9:
        raise UsageError(f"a time must be between 0 and 1e9 s, not {time}")
    return float(time)


def parse_bytes(amount: str) -> int:
    """Bytes from `4MB`, `500k` or `1 GiB`."""
    match = re.fullmatch(_NUMBER + r"([kKmMgGtT]?)(i?)[bB]?\s*", amount)
    if not match or not float(match[1]) < 1e15:
        raise UsageError(f"{amount!r} is not a number of bytes; write it like 4MB")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** list(_PREFIXES).index(match[2].lower()) + 0.5)


def parse_share(share: str | float) -> float:
    """A fraction from `5%` or `0.05`."""
    match = re.fullmatch(_NUMBER + r"(%?)\s*", str(share))
    value = float(match[1]) / (100 if match[2] else 1) if match else 0.0
    if not 0 < value < 1:
        raise UsageError(f"{share!r} is not a share between 0 and 100%; write it like 5%")
    return value


def three_digits(value: float) -> str:
    """Three significant digits, never with an exponent."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:.{max(0, 2 - math.floor(math.log10(abs(rounded))))}f}" if rounded else "0"


def rate_unit(bps: float) -> tuple[float, str]:
    """The size and name of the unit in which a rate reads best."""
    units = ((1e9, "Gb/s"), (1e6, "Mb/s"), (1e3, "kb/s"))
    return next((unit for unit in units if bps >= 0.9995 * unit[0]), (1.0, "b/s"))


def format_rate(bps: float) -> str:
    size, name = rate_unit(bps)
    return f"{three_digits(bps / size)} {name}"


def format_bytes(count: float) -> str:
    """Two significant digits, which is as well as a bucket's size is ever known."""
    rounded = float(f"{count:.2g}")
    size, name = next((unit for unit in ((1e9, "GB"), (1e6, "MB"), (1e3, "kB")) if rounded >= unit[0]), (1.0, "bytes"))
    return f"{rounded / size:.{int(1 < size <= rounded < 10 * size)}f} {name}"


def format_time(seconds: float) -> str:
    units = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"))
    size, name = next((unit for unit in units if seconds >= 0.9995 * unit[0]), (1e-9, "ns"))
    return f"{float(f'{seconds / size:.3g}'):g} {name}" if seconds else "0"


def format_span(seconds: float) -> str:
    """A time that may be days long."""
    units = ((86_400, "days"), (3600, "h"), (60, "min"))
    size, name = next((unit for unit in units if seconds >= 2 * unit[0]), (1, "s"))
    return f"{seconds / size:.1f}".removesuffix(".0") + f" {name}"


FORMATS = {"bps": format_rate, "bytes": format_bytes, "s": format_time}  # by the unit that a name ends in
