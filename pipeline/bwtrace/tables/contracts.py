"""The published contracts, generated from the types: `python -m bwtrace.tables.contracts schemas`."""

import dataclasses
import json
import sys
import types
import typing
from pathlib import Path
from typing import Any

from bwtrace.tables.result import Result
from bwtrace.tables.schemas import FORMAT_VERSION, TABLES
from bwtrace.tables.table import Table

_JSON_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", type(None): "null", dict: "object"}


def _json_schema(kind: Any, named: dict[str, Any]) -> dict[str, Any]:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is typing.Literal:
        return {"enum": list(arguments)}
    if origin is types.UnionType:
        return {"type": [_JSON_TYPES[argument] for argument in arguments]}
    if origin is list:
        return {"type": "array", "items": _json_schema(arguments[0], named)}
    if not isinstance(kind, type) or not dataclasses.is_dataclass(kind):
        return {"type": _JSON_TYPES[origin or kind]}
    keys = {
        field.name: _json_schema(field.type, named) | {"description": field.metadata["doc"]}
        for field in dataclasses.fields(kind)
        if field.metadata
    }
    required = [field.name for field in dataclasses.fields(kind) if field.metadata and field.compare]
    named[kind.__name__] = {"description": kind.__doc__, "type": "object", "properties": keys, "required": required}
    return {"$ref": f"#/$defs/{kind.__name__}"}


def table_contract(table: Table) -> dict[str, Any]:
    arrow = table.empty().to_arrow().schema
    columns = [
        {"name": name, "type": str(arrow.field(name).type), "nullable": nullable, "description": doc}
        for name, _, doc, nullable in table.columns
    ]
    return {"table": table.name, "format_version": FORMAT_VERSION, "row": table.row, "columns": columns}


def contracts() -> dict[str, dict[str, Any]]:
    """Each file's name and content."""
    named: dict[str, Any] = {}
    _json_schema(Result, named)
    result = {"$schema": "https://json-schema.org/draft/2020-12/schema", **named.pop("Result"), "$defs": named}
    return {"result.schema.json": result} | {f"{table.name}.json": table_contract(table) for table in TABLES}


if __name__ == "__main__":
    for file, contract in contracts().items():
        Path(sys.argv[1], file).write_text(json.dumps(contract, indent=2, ensure_ascii=False) + "\n", "utf-8")
