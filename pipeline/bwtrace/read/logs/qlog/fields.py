"""A qlog's values, checked. Any number may be written as text, since JSON's own hold only 53 bits."""

from contextlib import suppress
from typing import Any

Fields = dict[str, Any]

LARGEST = 2**62 - 1  # of QUIC's integers
LATEST_NS = 2**62


class FieldError(Exception):
    """Its text follows the event's number in a message."""


def part(fields: Fields, name: str) -> Fields:
    """Empty if it is missing."""
    value = fields.get(name)
    if value is not None and not isinstance(value, dict):
        raise FieldError(f"has a `{name}` that is not an object")
    return value or {}


def listed(fields: Fields, name: str) -> list[Any]:
    value = fields.get(name)
    if value is not None and not isinstance(value, list):
        raise FieldError(f"has a `{name}` that is not a list")
    return value or []


def word(fields: Fields, name: str) -> str:
    """In lower case. Empty if it is missing."""
    value = fields.get(name)
    if value is not None and not isinstance(value, str):
        raise FieldError(f"has a `{name}` that is not text")
    return (value or "").lower()


def whole(value: Any, name: str, most: int = LARGEST) -> int:
    if isinstance(value, str) or (isinstance(value, float) and value.is_integer()):
        with suppress(ValueError):
            value = int(value)
    if type(value) is not int or not 0 <= value <= most:
        raise FieldError(f"has a `{name}` that is not a whole number from 0 to {most:,}")
    return value


def count(fields: Fields, name: str, most: int = LARGEST) -> int | None:
    return None if (value := fields.get(name)) is None else whole(value, name, most)


def time_ns(value: Any, name: str, unit_ns: int) -> int:
    if isinstance(value, str):
        with suppress(ValueError):
            value = float(value)
    if type(value) not in (int, float) or not abs(value) < LATEST_NS / unit_ns:
        raise FieldError(f"has a `{name}` that is missing, not a number or out of range")
    return int(value) * unit_ns + round(float(value - int(value)) * unit_ns)
