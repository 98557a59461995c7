"""The estimators, trackers and searches in the Python files that `--plugin` names."""

import runpy
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path

from bwtrace.estimators.users.faults import FAULTS, place_of
from bwtrace.estimators.users.plugins import printing_aside
from bwtrace.estimators.users.public import Own
from bwtrace.probing.registry import callers_own
from bwtrace.probing.users import Search
from bwtrace.tables.errors import InputError


def defined_in(files: Sequence[Path]) -> tuple[list[Own], tuple[Search, ...]]:
    found = [printing_aside(method) for file in dict.fromkeys(files) for method in _run(file)]
    searches = [method for method in found if isinstance(method, Search)]
    return [method for method in found if not isinstance(method, Search)], callers_own(searches)


def _run(file: Path) -> list[Own | Search]:
    if not file.is_file():
        raise InputError(str(file), "is a folder" if file.is_dir() else "no such file")
    if (folder := str(file.parent.absolute())) not in sys.path:  # for the modules beside it, here and in the workers
        sys.path.append(folder)
    try:
        with redirect_stdout(sys.stderr):
            names = runpy.run_path(str(file))
    except FAULTS as problem:
        place = f" ({place_of(problem)})" * bool(place_of(problem))
        raise InputError(str(file), f"cannot be loaded: {problem!r}{place}") from None
    if not (found := {id(value): value for value in names.values() if isinstance(value, Own | Search)}):
        raise InputError(str(file), "defines no bwtrace.Estimator, Tracker or Search at its top level")
    return list(found.values())
