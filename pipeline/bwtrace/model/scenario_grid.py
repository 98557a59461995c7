"""A scenario in which any value may be a list, as the runs that it stands for."""

import json
import typing
from collections.abc import Iterator
from itertools import product
from math import prod
from typing import Any, NamedTuple

from pydantic import BaseModel

from bwtrace.model.scenario import Scenario
from bwtrace.model.scenario_file import key_at, model_in, scenario_in
from bwtrace.tables.errors import InputError

MAX_RUNS = 100_000

Place = tuple[int | str, ...]


class Run(NamedTuple):
    name: str  # the swept values as they were written
    settings: dict[str, float | str]  # the same by key, with rates in bit/s and times in seconds
    scenario: Scenario


class _Swept(NamedTuple):
    place: Place
    values: list[Any]


def runs(file: str, keys: dict[str, Any]) -> list[Run]:
    """Every combination, each checked. Two spellings of one value make one run."""
    swept = list(_swept(keys, Scenario, ()))
    if empty := [place for place, values in swept if not values]:
        raise InputError(file, f"{key_at(empty[0])}: is an empty list, which leaves nothing to run")
    if (count := prod(len(values) for _, values in swept)) > MAX_RUNS:
        raise InputError(file, f"has {count:,} combinations; the limit is {MAX_RUNS:,}")
    found: dict[str, Run] = {}
    for values in product(*(values for _, values in swept)):
        chosen = dict(zip((place for place, _ in swept), values, strict=True))
        scenario = scenario_in(file, _with(keys, chosen))
        name = ", ".join(f"{key_at(place)}={_written(value)}" for place, value in chosen.items())
        settings = {key_at(place): _understood(scenario, place, value) for place, value in chosen.items()}
        found.setdefault(scenario.model_dump_json(), Run(name, settings, scenario))
    return list(found.values())


def fixed_part(keys: dict[str, Any]) -> str:
    """What all the runs share."""
    return json.dumps(
        _with(keys, {place: None for place, _ in _swept(keys, Scenario, ())}), sort_keys=True, default=str
    )


def _swept(table: dict[str, Any], model: type[BaseModel], place: Place) -> Iterator[_Swept]:
    """A key that takes a list, such as `rates` or `cross`, is swept by a list of lists."""
    for key, value in table.items():
        if (field := model.model_fields.get(key)) is None:
            continue  # checking the first run tells of it
        inner, here = model_in(field), (*place, key)
        is_list = isinstance(value, list)
        if is_list and (
            not _takes_list(field.annotation) or any(isinstance(one, list) or one == "mix" for one in value)
        ):
            yield _Swept(here, value)
        elif typing.get_origin(field.annotation) is dict and isinstance(value, dict):
            yield from (_Swept((*here, name), one) for name, one in value.items() if isinstance(one, list))
        elif inner:
            for at, one in (((*here, k), one) for k, one in enumerate(value)) if is_list else [(here, value)]:
                yield from _swept(one, inner, at) if isinstance(one, dict) else ()


def _takes_list(kind: Any) -> bool:
    return typing.get_origin(kind) is list or any(map(_takes_list, typing.get_args(kind)))


def _with(value: Any, chosen: dict[Place, Any], place: Place = ()) -> Any:
    if place in chosen:
        return chosen[place]
    if isinstance(value, dict):
        return {key: _with(one, chosen, (*place, key)) for key, one in value.items()}
    return [_with(one, chosen, (*place, k)) for k, one in enumerate(value)] if isinstance(value, list) else value


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{' '.join(f'{key}={_written(one)}' for key, one in value.items())}}}"
    return f"[{' '.join(map(_written, value))}]" if isinstance(value, list) else str(value)


def _understood(scenario: Scenario, place: Place, written: Any) -> float | str:
    value: Any = scenario
    for part in place:
        if isinstance(value, list):
            value = value[part if isinstance(part, int) else 0]  # one table stands for a list
        if isinstance(part, str):
            value = value[part] if isinstance(value, dict) else getattr(value, part)
    return value if isinstance(value, int | float) else _written(written)
