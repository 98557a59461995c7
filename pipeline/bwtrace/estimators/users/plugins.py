"""The methods that installed packages add, through the entry point group `bwtrace.estimators`."""

import os
import re
import sys
from collections.abc import Collection
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from importlib.util import find_spec
from typing import Any, NoReturn

from bwtrace.estimators.users.public import Estimator, Evidence

GROUP = "bwtrace.estimators"


@cache
def _entries() -> list[EntryPoint]:
    return sorted(entry_points(group=GROUP), key=lambda entry: (entry.name, entry.value))


def installed(taken: Collection[str]) -> list[Estimator]:
    """One that cannot be loaded, or whose name is taken, becomes a method that fails and says so."""
    methods, names = [], set(taken)
    for entry in _entries():
        method = _loaded(entry)
        if spelled(method.name) in names:
            method = _failing(f"{entry.module}.{entry.name}", f"the name {method.name} is another method's")
        names.add(spelled(method.name))
        methods.append(method)
    return methods


def spelled(name: str) -> str:
    return name.strip().lower().replace("_", "-")


def places() -> set[str]:
    return {entry.value for entry in _entries()}


def versions() -> list[tuple[str, str, int]]:
    """Of each: its place, its package's version, and when its module was written, for one that is being developed."""
    found = []
    for entry in _entries():
        written_ns = 0
        with suppress(Exception), redirect_stdout(sys.stderr):
            written_ns = os.stat(getattr(find_spec(entry.module), "origin", "")).st_mtime_ns  # noqa: PTH116
        found.append((entry.value, entry.dist.version if entry.dist else "", written_ns))
    return found


def _loaded(entry: EntryPoint) -> Estimator:
    """What it prints goes to standard error, since standard output may be JSON."""
    try:
        with redirect_stdout(sys.stderr):
            method = entry.load()
    except (Exception, SystemExit) as problem:
        return _failing(entry.name, f"{entry.value} cannot be loaded: {problem!r}")
    if not isinstance(method, Estimator):
        return _failing(entry.name, f"{entry.value} is not a bwtrace.Estimator")

    def run(evidence: Evidence) -> Any:
        with redirect_stdout(sys.stderr):
            return method.run(evidence)

    return replace(method, run=run)


def _failing(name: str, cause: str) -> Estimator:
    def run(_: Evidence) -> NoReturn:
        raise ImportError(cause)

    return Estimator(re.sub(r"^\W|[^\w.+-]", "_", name)[-60:], run, needs=f"mending: {cause}")
