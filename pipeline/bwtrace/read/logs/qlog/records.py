"""Walks a qlog file of either form, one JSON document or a sequence of records, and gives an event at a time."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from bwtrace.read.logs.qlog.fields import Fields
from bwtrace.read.source import Source
from bwtrace.read.text import decoded

_LONGEST = 1 << 21  # characters of one record
_BETWEEN = re.compile(r"[\s\x1e,:]*")
_LAST_WORD = re.compile(r"[\w.+\\-]*\s*\Z")  # what a cut leaves of a number, a literal or an escape


class _CutOffError(Exception):
    pass


class _Text:
    """JSON of which only a few megabytes are in memory."""

    def __init__(self, source: Source) -> None:
        self._source, self._pieces, self._decoder = source, decoded(source), json.JSONDecoder()
        self._text, self._at, self._line, self._has_more = "", 0, 1, True

    def peek(self) -> str:
        """The next value's first character, or a closing bracket. Empty at the end."""
        while True:
            self._at = _BETWEEN.match(self._text, self._at).end()  # type: ignore[union-attr]
            if len(self._text) - self._at >= _LONGEST or not self._has_more:
                return self._text[self._at : self._at + 1]
            more = next(self._pieces, None)
            self._line += self._text.count("\n", 0, self._at)
            self._text, self._at, self._has_more = self._text[self._at :] + (more or ""), 0, more is not None

    def value(self) -> Any:
        self.peek()
        try:
            value, self._at = self._decoder.raw_decode(self._text, self._at)
        except json.JSONDecodeError as problem:
            if not (problem.msg.startswith("Unterminated") or _LAST_WORD.match(self._text, problem.pos)):
                raise self._error("is not valid JSON", problem.pos) from None
            if self._has_more:
                raise self._error(f"has a record of more than {_LONGEST:,} characters", self._at) from None
            raise _CutOffError from None
        except RecursionError:
            raise self._error("is nested too deeply", self._at) from None
        except ValueError:
            raise self._error("has a number with too many digits", self._at) from None
        return value

    def items(self, brackets: str, what: str) -> Iterator[None]:
        """Stops before each item of a list or an object, which the caller must then take."""
        if (first := self.peek()) and first != brackets[0]:
            raise self._error(f"should have {what}", self._at)
        self._at += len(first)
        while (first := self.peek()) != brackets[1]:
            if not first:
                raise _CutOffError
            yield
        self._at += 1

    def keys(self, what: str) -> Iterator[str]:
        return (str(self.value()) for _ in self.items("{}", what))

    def _error(self, cause: str, at: int) -> Exception:
        line = self._line + self._text.count("\n", 0, at)
        return self._source.error(f"line {line:,} {cause}")


def events(source: Source, warnings: list[str]) -> Iterator[tuple[Fields, Any]]:
    """Each with the other fields of its trace. Those that follow a trace's events may be added later."""
    is_cut = False
    try:
        yield from _of_file(_Text(source))
    except _CutOffError:
        is_cut = True
    if is_cut or source.cut_off:
        warnings.append(f"{source.name}: cut off; using the events before the cut")


def _of_file(text: _Text) -> Iterator[tuple[Fields, Any]]:
    first: Fields = {}
    for key in text.keys("an object"):
        if key == "traces":
            for _ in text.items("[]", "a list of traces"):
                yield from _of_trace(text)
        else:
            first[key] = text.value()
    trace: Fields = {}
    for record in chain([first], (text.value() for _ in iter(text.peek, ""))):
        if isinstance(record, dict) and isinstance(record.get("trace"), dict):
            trace = record["trace"]
        elif record is not first or "data" in first:
            yield trace, record


def _of_trace(text: _Text) -> Iterator[tuple[Fields, Any]]:
    """Events are held back while the fields that say how to read them may yet follow."""
    trace: Fields = {}
    held: list[Any] = []
    try:
        for key in text.keys("a trace"):
            if key != "events":
                trace[key] = text.value()
                continue
            for _ in text.items("[]", "a list of events"):
                event = text.value()
                if held or "common_fields" not in trace or isinstance(event, list):
                    held.append(event)
                else:
                    yield trace, event
    except _CutOffError:
        yield from ((trace, event) for event in held)
        raise
    yield from ((trace, event) for event in held)
