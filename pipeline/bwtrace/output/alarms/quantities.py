"""The figures that `check` and `diff` speak of: their names, their units, and their values in words."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bwtrace.output import wording
from bwtrace.tables.units import format_rate, format_span, format_time
from bwtrace.verdict.alarms.measurement import Measurement, Quantity
from bwtrace.verdict.alarms.readings import OTHER


class Shown(NamedTuple):
    title: str
    format: Callable[[float], str]

    @property
    def is_count(self) -> bool:
        return self.format is _count


def _share(share: float) -> str:
    return f"{np.format_float_positional(100 * share, 3, fractional=False, trim='-')}%"


def _count(count: float) -> str:
    return f"{count:,.0f}"


SHOWN = {
    "available": Shown("available bandwidth", format_rate),
    "capacity": Shown("capacity", format_rate),
    "tight_capacity": Shown("tight link capacity", format_rate),
    "throughput_bps": Shown("throughput", format_rate),
    "rtt_s": Shown("least round trip", format_time),
    "p95_rtt_s": Shown("loaded round trip", format_time),
    "queue_s": Shown("queueing delay", format_time),
    "loss": Shown("loss", _share),
    "outages": Shown("outages", _count),
    "rate_changes": Shown("changes of rate", _count),
    "bufferbloats": Shown("spells of bufferbloat", _count),
    "age_s": Shown("age", format_span),
}


def in_words(figure: str, found: Quantity) -> str:
    """With its interval, if it has one."""
    shown, (value, low, high) = SHOWN[figure].format, found
    span = ""
    if low is not None and high is not None:
        span = wording.rate_range(low, high) if shown is format_rate else f"{shown(low)} to {shown(high)}"
    if value is not None:
        return f"{shown(value)} ({span})" if " to " in span and low != high else shown(value)
    return span or (f"at least {shown(low)}" if low else f"at most {shown(high)}" if high else "unknown")


def path_name(path: Measurement, between: str) -> str:
    """One from a dataset is named with its trace."""
    hosts = "the lesser paths" if path["src"] == OTHER else f"{path['src']} {between} {path['dst']}"
    return f"{hosts} in {': '.join(filter(None, (path['label'], path['file'])))}" if path["source"] else hosts
