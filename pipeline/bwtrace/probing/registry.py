"""Every search, and the parameters that it takes. A new one of bwtrace's is a file and a line here."""

import inspect
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from math import isfinite
from typing import Any, get_args

from pydantic import TypeAdapter, ValidationError

from bwtrace.estimators.registry import TAKEN
from bwtrace.estimators.users import plugins
from bwtrace.estimators.users.plugins import spelled
from bwtrace.model.scenario import Parameter, Pattern
from bwtrace.probing import users
from bwtrace.probing.searches import bart, envelope, igi, imr_pathload, moseab, own, pathload, prc_mt
from bwtrace.probing.train import Channel, Round
from bwtrace.tables.answer import OWN, Estimate
from bwtrace.tables.errors import UsageError

# Of bwtrace's searches' parameters. Any other number is above zero.
_RANGES = {
    "length": (10, 100_000), "size": (40, 65_535), "trains": (1, 10_000), "pause_s": (0, 3600),
    "budget_bytes": (200_000, 10**10),
}  # fmt: skip
_TAKEN = {*TAKEN, *get_args(Pattern)}


@dataclass(frozen=True)
class Searcher:
    name: str
    run: Callable[..., list[Estimate]]  # takes a channel, and its parameters by keyword
    follow: Callable[..., Round] | None = None  # the same, for rounds that each start from the last
    users_run: Callable[..., object] | None = None

    def rounds(self, channel: Channel, parameters: Mapping[str, Parameter]) -> Round:
        return self.follow(channel, **parameters) if self.follow else lambda _: self.run(channel, **parameters)

    def parameters(self) -> dict[str, inspect.Parameter]:
        _, *declared = inspect.signature(self.users_run or self.run).parameters.values() or [None]
        kinds = ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD" if self.users_run else "")
        return {each.name: each for each in declared if each and each.kind.name in kinds}

    def defaults(self) -> str:
        """As a scenario would set them. One that has no fixed default is only named."""
        return ", ".join(
            f"{name} = {json.dumps(each.default)}" if isinstance(each.default, Parameter) else name
            for name, each in self.parameters().items()
        )

    def checked(self, given: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """A user's search checks the values itself."""
        if self.users_run:
            try:
                inspect.signature(self.users_run).bind(None, **given)
            except TypeError as problem:
                raise UsageError(f"the search {self.name} cannot be given these parameters: {problem}") from None
            return dict(given)
        if strays := sorted(given.keys() - self.parameters()):
            raise UsageError(f"{self.name} has no parameter {strays[0]!r}; it has {', '.join(self.parameters())}")
        return {name: _value(self.parameters()[name], value) for name, value in given.items()}


def _value(declared: inspect.Parameter, given: Parameter) -> Parameter:
    try:
        value: Parameter = TypeAdapter(declared.annotation).validate_python(given)
    except ValidationError as problems:
        raise UsageError(f"{declared.name} {problems.errors()[0]['msg'].replace('Input should', 'must')}") from None
    if isinstance(value, bool | str):
        return value
    if limits := _RANGES.get(declared.name):
        if not limits[0] <= value <= limits[1]:
            raise UsageError(f"{declared.name} must be from {limits[0]:,} to {limits[1]:,}")
    elif not (value > 0 and isfinite(value)):
        raise UsageError(f"{declared.name} must be above zero")
    return value


SEARCHES = (
    Searcher(OWN, own.search, own.follow),
    Searcher("prc-mt", prc_mt.search),
    Searcher("moseab", moseab.search, moseab.follow),
    Searcher("envelope", envelope.search),
    Searcher("pathload", pathload.search),
    Searcher("imr-pathload", imr_pathload.search),
    Searcher("igi", igi.search),
    Searcher("bart", bart.search, bart.follow),
)


def _adapted(search: users.Search) -> Searcher:
    follow = partial(users.follow, search)
    return Searcher(search.name, lambda channel, /, **given: follow(channel, **given)(None), follow, search.run)


@cache
def plugged_in() -> tuple[Searcher, ...]:
    return tuple(map(_adapted, plugins.installed(_TAKEN, plugins.SEARCHES, (users.Search,))))


def known(callers: Iterable[users.Search] = ()) -> list[Searcher]:
    return [*SEARCHES, *map(_adapted, callers), *plugged_in()]


def named(name: str, callers: tuple[users.Search, ...] = ()) -> Searcher:
    for some in (lambda: SEARCHES, lambda: known(callers)):  # no plug-in is loaded without need
        for search in some():
            if spelled(search.name) == spelled(name):
                return search
    raise UsageError(f"there is no search {name!r}; choose from {', '.join(each.name for each in known(callers))}")


def callers_own(given: Any) -> tuple[users.Search, ...]:
    """From one `Search`, several or none."""
    listed = [] if given is None else given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    found: dict[str, users.Search] = {}
    for search in listed:
        if not isinstance(search, users.Search):
            raise UsageError(f"`searches` takes bwtrace.Search(name, function), not {type(search).__name__}")
        if spelled(search.name) in _TAKEN or found.setdefault(spelled(search.name), search) is not search:
            raise UsageError(f"the name {search.name} is taken by another method, search or pattern")
    return tuple(found.values())
