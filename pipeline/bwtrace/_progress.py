"""Lets long work say how far it is, to whoever listens."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

_T = TypeVar("_T")

Listener = Callable[[str, int, int | None], None]  # what is being done, how much of it is, and how much there is

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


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
