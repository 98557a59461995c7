"""Answers in words, for the terminal and for pages."""

import math
import shlex
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from bwtrace.output.sentences import ABOUT_METHODS, TEMPLATES, capitalised, clause
from bwtrace.tables.answer import HEADLINES, Answer
from bwtrace.tables.result import PathResult
from bwtrace.tables.units import DATES_FROM_S, format_bytes, format_rate, format_time, rate_unit, three_digits

METRICS = {
    "available": "Available bandwidth",
    "capacity": "Narrow link capacity",
    "tight_capacity": "Tight link capacity",
    "dispersion_rate": "Dispersion rate",
}
TWO_LINKS = "The narrow link is the slowest of a path, and the tight link has the least to spare. They may be one link."
TIGHT_CAPACITY = "The tight capacity is that of the link with the least to spare, which need not be the slowest link."
BOTTLENECKS = {
    "fifo": "a plain queue",
    "shaper": "a shaper",
    "policer": "a policer",
    "fair": "a fair queue",
    "radio": "a radio",
    "unknown": "unknown",
}
_DATINGS = {
    "log": "the date in the log",
    "file": "the time at which the file was last written",
    "analysis": "the time of the analysis",
}
_NOTABLE_SKEW_PPM = 5
_SAME_LINK = 1.03  # methods differ by this much on one link's capacity
_TIMINGS = {
    "stamp": "Send times are from the payload",
    "two-captures": "Send times are from the sender's capture",
    "icmp": "They were seen at the sender, with routers' ICMP replies",
    "round-trip": "They were timed over the round trip",
    "schedule": "Send times are from the sender's stated interval",
    "acks": "They were seen at the sender, and timed by their acknowledgments",
    "tcp-timestamps": "Send times are from TCP's coarse timestamps",
    "rtp-clock": "Send times are those at which RTP's frames were due",
    "abs-send-time": "Send times are from RTP's header",
    "transport-feedback": "They were seen at the sender, and timed by the receiver's RTCP feedback",
    "sender": "They were seen only as they were sent",
    "none": "The trace has no send times",
}


def headlines(path: PathResult) -> list[tuple[str, Answer]]:
    return [(name, getattr(path, metric)) for metric, name in names(path.capacity, path.tight_capacity).items()]


def names(capacity: Answer, tight: Answer) -> dict[str, str]:
    """The headlines that are worth showing, by metric. One capacity is enough unless the two are known to differ."""
    if _differ(capacity, tight):
        return {metric: METRICS[metric] for metric in HEADLINES}
    return {"available": METRICS["available"], "capacity": "Capacity"}


def links(capacity: Answer, tight: Answer) -> str:
    """Explains two capacities; or gives the one that is known, where the path's own is not."""
    if _differ(capacity, tight):
        return "The narrow link is the slowest of the path. The tight link is a faster one that has less to spare."
    if tight.kind == "estimate" and capacity.kind != "estimate":
        return f"The link with the least to spare has a capacity of {value(tight)} ({certainty(tight)})."
    return ""


def _differ(capacity: Answer, tight: Answer) -> bool:
    return bool(capacity.high_bps and (tight.low_bps or 0) > _SAME_LINK * capacity.high_bps)


def printable(text: str) -> str:
    """A name from a file cannot move the cursor or start a line."""
    return (
        text
        if text.isprintable()
        else "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    )


def rate_range(low: float, high: float) -> str:
    """One rate, if the two read alike."""
    size, unit = rate_unit(high)
    return f"{' to '.join(dict.fromkeys(three_digits(end / size) for end in (low, high)))} {unit}"


def value(answer: Answer) -> str:
    low, high = answer.low_bps, answer.high_bps
    if answer.value_bps:
        return format_rate(answer.value_bps)
    if low and high:
        span = rate_range(low, high)
        return f"between {span.replace(' to ', ' and ')}" if " to " in span else f"about {span}"
    return f"at least {format_rate(low)}" if low else f"at most {format_rate(high)}" if high else "unknown"


def interval(answer: Answer) -> str:
    """An estimate's range, if it has one. One that is too short for three digits is given as a share."""
    middle, low, high = answer.value_bps, answer.low_bps or 0, answer.high_bps or 0
    if not middle or low == high:
        return ""
    span, off = rate_range(low, high), max(high - middle, middle - low) / middle
    return span if " to " in span else f"±{math.ceil(1000 * off) / 10}%"


def certainty(answer: Answer) -> str:
    """What follows a headline's value."""
    if answer.kind == "estimate":
        since = [clause(why) for why in answer.why if why.code == "since_step"]
        return ", ".join([f"95% interval {span}", *since] if (span := interval(answer)) else since)
    return answer.reason or ""


def bottleneck(path: PathResult) -> str:
    """What held the packets back, in a line."""
    found, capacity = path.bottleneck, path.capacity.value_bps
    if found.burst_bytes:
        rate = f": {format_rate(capacity)}" if capacity else ","
        peak = f" at {format_rate(found.peak_bps)}" if found.peak_bps else ""
        return f"a {found.kind}{rate} after a burst of {format_bytes(found.burst_bytes)}{peak}"
    share = f": this flow's share is {format_rate(found.share_bps)}" if found.share_bps else ""
    return BOTTLENECKS[found.kind] + share


def bottleneck_reason(path: PathResult) -> str:
    """In sentences. A result that an earlier release saved has its reason in one piece."""
    parts = [clause(why) for why in path.bottleneck.why if why.code in TEMPLATES] or [path.bottleneck.reason or ""]
    return " ".join(f"{capitalised(part)}." for part in parts if part)


def notes(path: PathResult, about_methods: bool) -> list[str]:
    paired = zip(path.notes, path.note_codes, strict=True)
    return [f"{note}." for note, why in paired if (why.code in ABOUT_METHODS) == about_methods]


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
    """What kind of trace this is, in sentences, of which the last lacks its full stop."""
    packets = f"{path.packets:,} packet{'s' * (path.packets != 1)}"
    packets += f" ({', '.join(path.patterns)})" if path.patterns else ""
    lost = "none was" if not path.lost else "one was" if path.lost == 1 else f"{path.lost:,} were"
    unknown = f"The path has {packets}, and the trace cannot show whether any were lost"
    facts = [f"Of {packets}, {lost} lost" if path.loss_known else unknown]
    facts.append(_TIMINGS.get(path.timing, f"Send times are from the {path.timing}"))
    if path.clock.skew_ppm is not None and abs(path.clock.skew_ppm) >= _NOTABLE_SKEW_PPM:
        facts.append(f"A clock skew of {path.clock.skew_ppm:.0f} ppm was removed")
    if path.coalescence.detected:
        facts.append(f"The receiver coalesces interrupts for {format_time(path.coalescence.delay_s or 0)}")
    return ". ".join(facts)
