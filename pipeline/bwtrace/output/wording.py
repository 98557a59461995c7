"""Answers in words, for the terminal and for pages."""

import shlex
from collections import Counter
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from bwtrace.tables.answer import HEADLINES, Answer
from bwtrace.tables.result import PathResult
from bwtrace.tables.units import DATES_FROM_S, format_bytes, format_rate, format_time, rate_unit, three_digits

METRICS = {
    "available": "Available bandwidth",
    "capacity": "Narrow link capacity",
    "tight_capacity": "Tight link capacity",
    "dispersion_rate": "Dispersion rate",
}
_BOTTLENECKS = {
    "fifo": "a plain queue",
    "shaper": "a shaper",
    "policer": "a policer",
    "fair": "a fair queue",
    "radio": "a radio",
    "unknown": "unknown",
}
_RESTRAINTS = {
    "path": "the path",
    "policer": "a policer",
    "receiver": "the receiver's window",
    "application": "the application",
    "sender": "TCP's own window or pacing",
}
_DATINGS = {
    "log": "the date in the log",
    "file": "the time at which the file was last written",
    "analysis": "the time of the analysis",
}
_FEW_PERIODS = 3
_TIMINGS = {
    "stamp": "send times from the payload",
    "two-captures": "send times from the sender's capture",
    "icmp": "seen at the sender, with ICMP replies",
    "round-trip": "timed over the round trip",
    "schedule": "send times from the sender's stated interval",
    "acks": "seen at the sender, timed by the acknowledgments",
    "tcp-timestamps": "coarse send times from TCP's timestamps",
    "sender": "seen only as they were sent",
    "none": "no send times",
}


def headlines(path: PathResult) -> list[tuple[str, Answer]]:
    return [(METRICS[metric], getattr(path, metric)) for metric in HEADLINES]


def printable(text: str) -> str:
    """A name from a file cannot move the cursor or start a line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def rate_range(low: float, high: float) -> str:
    size, unit = rate_unit(high)
    return f"{three_digits(low / size)} to {three_digits(high / size)} {unit}"


def value(answer: Answer) -> str:
    low, high = answer.low_bps, answer.high_bps
    if answer.value_bps:
        return format_rate(answer.value_bps)
    if low and high:
        return f"between {rate_range(low, high).replace(' to ', ' and ')}"
    return f"at least {format_rate(low)}" if low else f"at most {format_rate(high)}" if high else "unknown"


def certainty(answer: Answer) -> str:
    """What follows a headline's value."""
    if answer.kind == "estimate":
        return f"95% interval {rate_range(answer.low_bps or 0, answer.high_bps or 0)}"
    return answer.reason or ""


def bottleneck(path: PathResult) -> str:
    """What held the packets back, in a line."""
    found, capacity = path.bottleneck, path.capacity.value_bps
    if found.burst_bytes:
        rate = f": {format_rate(capacity)}" if capacity else ","
        peak = f" at {format_rate(found.peak_bps)}" if found.peak_bps else ""
        return f"a {found.kind}{rate} after a burst of {format_bytes(found.burst_bytes)}{peak}"
    share = f": this flow's share is {format_rate(found.share_bps)}" if found.share_bps else ""
    return _BOTTLENECKS[found.kind] + share


def bottleneck_reason(path: PathResult) -> str:
    """As a sentence."""
    reason = path.bottleneck.reason
    return f"{reason[0].upper()}{reason[1:]}." if reason else ""


def observed(path: PathResult) -> str:
    """What happened to the packets, in a line."""
    seen = path.observed
    facts = [
        seen.throughput_bps and f"{format_rate(seen.throughput_bps)} for {format_time(seen.duration_s or 0)}",
        seen.rtt_s and f"base round trip {format_time(seen.rtt_s)}",
        seen.queue_s and f"up to {format_time(seen.queue_s)} of queueing",
    ]
    counts = {"retransmitted": seen.retransmitted, "reordered": seen.reordered, "duplicated": seen.duplicates}
    always = ("retransmitted", "reordered") if "TCP" in path.patterns else ()
    facts += [f"{count:,} {name}" for name, count in counts.items() if count or (count == 0 and name in always)]
    return ", ".join(str(fact) for fact in facts if fact)


def held_back(path: PathResult) -> str:
    """The periods if they are few, and else each cause's share of the time."""
    periods = path.held_back
    if len(periods) <= 1:
        return "".join(_RESTRAINTS[period.by] for period in periods)
    began, length = periods[0].start_s, periods[-1].end_s - periods[0].start_s
    if len(periods) <= _FEW_PERIODS:
        early = [f"{_RESTRAINTS[period.by]} until {format_time(period.end_s - began)}" for period in periods[:-1]]
        return ", then by ".join([*early, _RESTRAINTS[periods[-1].by]])
    shares = Counter[str]()
    for period in periods:
        shares[period.by] += round(1000 * (period.end_s - period.start_s) / length)
    return ", and by ".join(
        f"{_RESTRAINTS[by]} for {share / 1000:.0%} of the time" for by, share in shares.most_common()
    )


def moment(seconds: float) -> str:
    """A simulator's clock starts at zero; any other tells the date."""
    if not DATES_FROM_S < seconds < 1e10:
        return f"{round(seconds, 3):.12g} s"
    precision = "milliseconds" if seconds % 1 else "seconds"
    return datetime.fromtimestamp(seconds, UTC).isoformat(" ", precision).replace("+00:00", " UTC")


def dating(dated_by: str) -> str:
    """For a trace whose own times are no dates."""
    return _DATINGS[dated_by]


def options(given: Mapping[str, Any]) -> str:
    """A result's options, as they could be typed."""
    words = []
    for name, value in given.items():
        flag = {"estimators": "--estimator", "host": ""}.get(name, f"--{name.replace('_', '-')}")
        unit = "s" if name in ("window", "every") else ""
        for one in value if isinstance(value, list) else [value]:
            typed = "" if one is True else shlex.quote(f"{one:.15g}{unit}" if isinstance(one, float) else str(one))
            words.append(f"{flag} {typed}".strip())
    return " ".join(words)


def summary(path: PathResult) -> str:
    facts = [f"{path.packets:,} packets, {path.lost:,} lost", ", ".join(path.patterns)]
    facts.append(_TIMINGS.get(path.timing, f"send times from the {path.timing}"))
    if path.clock.skew_ppm is not None and abs(path.clock.skew_ppm) >= 1:
        facts.append(f"clock skew of {path.clock.skew_ppm:.0f} ppm removed")
    if path.coalescence.detected:
        facts.append(f"receiver coalesces interrupts for {format_time(path.coalescence.delay_s or 0)}")
    return "; ".join(filter(None, facts))
