"""The methods and searches that installed packages add, through entry points."""

import os
import re
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from functools import cache, wraps
from importlib.metadata import EntryPoint, entry_points
from importlib.util import find_spec
from typing import Any, NoReturn

from bwtrace.estimators.users.public import Estimator, Own, Tracker

GROUPS = ESTIMATORS, SEARCHES = "bwtrace.estimators", "bwtrace.searches"


@cache
def _entries(*groups: str) -> list[EntryPoint]:
    found = (entry for group in groups for entry in entry_points(group=group))
    return sorted(found, key=lambda entry: (entry.name, entry.value))


def installed(taken: Collection[str], group: str = ESTIMATORS, kinds: tuple[Any, ...] = (Estimator, Tracker)) -> Any:
    """One that cannot be loaded, or whose name is taken, becomes one of the first kind that fails and says so."""
    methods, names = [], set(taken)
    for entry in _entries(group):
        method = _loaded(entry, kinds)
        if spelled(method.name) in names:
            method = _failing(kinds[0], f"{entry.module}.{entry.name}", f"the name {method.name} is another method's")
        names.add(spelled(method.name))
        methods.append(method)
    return methods


def spelled(name: str) -> str:
    return name.strip().lower().replace("_", "-")


def places() -> set[str]:
    return {entry.value for entry in _entries(*GROUPS)}


def versions() -> list[tuple[str, str, int]]:
    """Of each: its place, its package's version, and when its module was written, for one that is being developed."""
    found = []
    for entry in _entries(*GROUPS):
        written_ns = 0
        with suppress(Exception), redirect_stdout(sys.stderr):
            written_ns = os.stat(getattr(find_spec(entry.module), "origin", "")).st_mtime_ns  # noqa: PTH116
        found.append((entry.value, entry.dist.version if entry.dist else "", written_ns))
    return found


def _loaded(entry: EntryPoint, kinds: tuple[Any, ...]) -> Any:
    try:
        with redirect_stdout(sys.stderr):
            method = entry.load()
    except (Exception, SystemExit) as problem:
        return _failing(kinds[0], entry.name, f"{entry.value} cannot be loaded: {problem!r}", problem)
    if not isinstance(method, kinds):
        return _failing(kinds[0], entry.name, f"{entry.value} is not a bwtrace.{kinds[0].__name__}")
    return printing_aside(method)


def printing_aside(method: Any) -> Any:
    """What it prints goes to standard error, since standard output may be JSON."""

    @wraps(method.run)
    def run(*arguments: Any, **keywords: Any) -> Any:
        with redirect_stdout(sys.stderr):
            returned = method.run(*arguments, **keywords)
        return _steps_aside(returned) if isinstance(returned, Iterator) else returned

    return replace(method, run=run)


def _steps_aside(steps: Iterator[Any]) -> Iterator[Any]:
    while True:
        try:
            with redirect_stdout(sys.stderr):
                step = next(steps)
        except StopIteration:
            return
        yield step


def _failing(kind: Callable[..., Own], name: str, cause: str, problem: BaseException | None = None) -> Own:
    def run(*_: object, **__: object) -> NoReturn:
        raise ImportError(cause) from problem

    return kind(re.sub(r"^\W|[^\w.+-]", "_", name)[-60:], run, needs=f"mending: {cause}")
