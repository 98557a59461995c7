"""Lets long work say how far it is, to whoever listens."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

_T = TypeVar("_T")

Listener = Callable[[str, int, int | None], None]  # what is being done, how much of it is, and how much there is

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_notices = False  # whether to give them even where standard error is no terminal


def always_give_notices() -> None:
    global _notices
    _notices = True


@cache
def notice(message: str) -> None:
    """Explain a wait, once."""
    if sys.stderr and (_notices or sys.stderr.isatty()):
        print(f"bwtrace: {message}", file=sys.stderr)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(doing: str, done: int = 0, total: int | None = None) -> None:
    if listener := _listener.get():
        listener(doing, done, total)


def counted(doing: str, items: Iterable[_T], total: int) -> Iterator[_T]:
    for done, item in enumerate(items, 1):
        report(doing, done, total)
        yield item
