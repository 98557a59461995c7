"""Gives an event's name and time in one form, whichever version of qlog its trace follows."""

from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from bwtrace.read.logs.qlog.fields import LATEST_NS, FieldError, Fields, listed, part, time_ns, word

_CATEGORIES = ("quic", "transport", "recovery", "connectivity")  # the later drafts have only the first
_STEPS = ("delta", "relative_to_previous_event")
_OLD_NAMES = {"relative_time": "time", "delta_time": "time", "event": "name", "event_type": "name"}


class LogEvent(NamedTuple):
    name: str  # without its category; empty if that is not QUIC's
    time_ns: int
    group: str  # tells the connections of one trace apart
    data: Fields


class Dialect:
    """Takes all the events of one trace, in order."""

    def __init__(self, trace: Fields) -> None:
        self.trace, self._common = trace, part(trace, "common_fields")
        self.unit_ns = 10**3 if word(part(trace, "configuration"), "time_units") == "us" else 10**6
        columns = [str(name).lower() for name in listed(trace, "event_fields")]  # if events are lists
        self._columns = [_OLD_NAMES.get(name, name) for name in columns]
        self._format = "delta" if "delta_time" in columns else word(self._common, "time_format")
        self._group = self._common.get("group_id", "")
        self._zero_ns: int | None = None
        self._last_ns = 0

    def event(self, record: Any) -> LogEvent:
        if isinstance(record, list) and self._columns:
            record = dict(zip(self._columns, record, strict=False))
        if not isinstance(record, dict):
            raise FieldError("is not an object")
        if not record:  # some writers end the list so, to follow its last comma
            return LogEvent("", 0, "", {})
        since_ns = time_ns(record.get("time"), "time", self.unit_ns)
        self._last_ns = since_ns + self._last_ns * ((word(record, "time_format") or self._format) in _STEPS)
        if self._zero_ns is None:
            self._zero_ns = self._reference_ns(since_ns)
        if not -LATEST_NS // 4 < (at_ns := self._zero_ns + self._last_ns) < LATEST_NS:
            raise FieldError("has a `time` that is out of range")
        category, _, name = (word(record, "name") or word(record, "type")).rpartition(":")
        if (category or word(record, "category")) not in _CATEGORIES:
            return LogEvent("", at_ns, "", {})
        group = record.get("group_id", self._group)
        return LogEvent(name, at_ns, str(group) if isinstance(group, str | int) else "", part(record, "data"))

    def _reference_ns(self, first_ns: int) -> int:
        reference = self._common.get("reference_time") or 0
        if not isinstance(reference, dict):
            zero_ns = time_ns(reference, "reference_time", self.unit_ns)
            return zero_ns if self._format == "relative" or first_ns < zero_ns else 0
        if (epoch_ns := _date_ns(word(reference, "epoch"))) is not None:
            return epoch_ns
        began_ns = _date_ns(word(reference, "wall_clock_time"))
        return 0 if began_ns is None else began_ns - first_ns


def _date_ns(text: str) -> int | None:
    try:
        date = datetime.fromisoformat(text.upper())
    except ValueError:
        return None
    since = date.replace(tzinfo=date.tzinfo or UTC) - datetime.fromtimestamp(0, UTC)
    return since // timedelta(microseconds=1) * 1000
