"""`bwtrace check`: the limits as they were typed, held against the latest measurements."""

import time
from collections.abc import Callable, Mapping

from bwtrace.jobs.alarms.latest import Latest
from bwtrace.output.alarms import plugin
from bwtrace.tables.errors import UsageError
from bwtrace.tables.units import parse_rate, parse_share, parse_time
from bwtrace.verdict.alarms.measurement import main_ones
from bwtrace.verdict.alarms.thresholds import State, Threshold, findings


def _parse_count(count: str) -> int:
    if not count.strip().isdecimal() or len(count) > 9:
        raise UsageError(f"{count!r} is not a number of events; write it like 0 or 3")
    return int(count)


# By option: the figure that it limits, and what reads its text.
_OPTIONS: dict[str, tuple[str, Callable[[str], float]]] = {
    "min_available": ("available", parse_rate),
    "min_capacity": ("capacity", parse_rate),
    "min_throughput": ("throughput_bps", parse_rate),
    "max_loss": ("loss", parse_share),
    "max_queue": ("queue_s", parse_time),
    "max_rtt": ("p95_rtt_s", parse_time),
    "max_outages": ("outages", _parse_count),
    "max_rate_changes": ("rate_changes", _parse_count),
    "max_bufferbloats": ("bufferbloats", _parse_count),
    "max_age": ("age_s", parse_time),
}


def thresholds(options: Mapping[str, str | None]) -> list[Threshold]:
    """From those of a command's options that are limits. Each is `CRITICAL` or `WARNING,CRITICAL`."""
    given = [_threshold(name, text) for name in _OPTIONS if (text := options.get(name)) is not None]
    if not given:
        raise UsageError("give at least one limit, such as --min-available 10M or --max-outages 0")
    return given


def _threshold(option: str, text: str) -> Threshold:
    (figure, parse), flag = _OPTIONS[option], f"--{option.replace('_', '-')}"
    try:
        *warning, critical = map(parse, text.split(","))
    except UsageError as problem:
        raise UsageError(f"{flag}: {problem}") from None
    threshold = Threshold(figure, warning[0] if warning else None, critical)
    if len(warning) > 1 or threshold.badness(threshold.strictest) > threshold.badness(critical):
        raise UsageError(
            f"{flag} takes one limit, or a stricter one for a warning, a comma and that limit, not {text!r}"
        )
    return threshold


def checked(measured: Latest, limits: list[Threshold]) -> tuple[State, str]:
    """With the plug-in's line."""
    paths = main_ones(measured.paths)
    found = findings(paths, limits, time.time_ns())
    return found[0].state, plugin.line(found, paths, measured.warnings)
