"""Reads a scenario from TOML, and names the key of any mistake."""

import difflib
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from bwtrace.model.scenario import Scenario
from bwtrace.read.source import open_source
from bwtrace.read.text import decode
from bwtrace.tables.errors import InputError, UsageError

_MAX_BYTES = 1 << 20


def read_scenario(file: str) -> Scenario:
    return scenario_in(file, read_keys(file))


def read_keys(file: str) -> dict[str, Any]:
    with open_source(file) as source:
        data = bytearray(_MAX_BYTES + 1)
        count = source.read_into(memoryview(data))
    if count > _MAX_BYTES:
        raise source.error(f"is over {_MAX_BYTES:,} bytes, which no scenario is")
    try:
        return tomllib.loads(decode(bytes(data[:count])))
    except (tomllib.TOMLDecodeError, RecursionError) as problem:
        raise source.error(f"is not TOML: {problem}") from None


def scenario_in(file: str, keys: Mapping[str, Any]) -> Scenario:
    try:
        return scenario_of(keys, Path(file).parent)
    except UsageError as problem:
        raise InputError("standard input" if file == "-" else file, str(problem)) from None


def scenario_of(keys: Mapping[str, Any], folder: Path) -> Scenario:
    """Its files are named from `folder`."""
    try:
        return Scenario.model_validate(dict(keys), context={"folder": folder})
    except ValidationError as problems:
        # A misspelt key also makes the right one missing, and is the better thing to be told.
        first = min(problems.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise UsageError(_explain(first["loc"], first["type"], first["msg"])) from None


def key_at(place: tuple[int | str, ...]) -> str:
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")


def _explain(place: tuple[int | str, ...], kind: str, message: str) -> str:
    key = key_at(place)
    if kind == "extra_forbidden":
        allowed = list(_table_at(place[:-1]).model_fields)
        hint = "".join(f" (did you mean {near}?)" for near in difflib.get_close_matches(str(place[-1]), allowed, 1))
        return f"{key}: unknown key{hint}; allowed here: {', '.join(allowed)}"
    if kind == "missing":
        return f"{key}: is missing" + ('; add a [[link]] with capacity = "100M"' if key == "link" else "")
    if kind in ("model_type", "list_type") and model_in(_table_at(place[:-1]).model_fields.get(str(place[-1]))):
        return f"{key}: must be {'a list of tables, as [[link]]' if key == 'link' else 'a table'}"
    message = message.removeprefix("Value error, ").replace("Input should", "must").replace("List should", "must")
    return f"{key}: {message}"


def _table_at(place: tuple[int | str, ...]) -> type[BaseModel]:
    table: type[BaseModel] = Scenario
    for part in place:
        table = model_in(table.model_fields.get(str(part))) or table
    return table


def model_in(kind: Any) -> type[BaseModel] | None:
    kind = getattr(kind, "annotation", kind)
    if isinstance(kind, type) and not typing.get_args(kind) and issubclass(kind, BaseModel):
        return kind
    return next(filter(None, map(model_in, typing.get_args(kind))), None)
