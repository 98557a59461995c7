"""`public_surface.json` lists what programs may rely on. Names may be added to it, and never taken out."""

import inspect
import json
from pathlib import Path

import typer

import bwtrace
from bwtrace.cli.app import app
from bwtrace.estimators.registry import ESTIMATORS
from bwtrace.estimators.users import plugins
from bwtrace.output import notebook
from bwtrace.output.answers import ANSWERS
from bwtrace.tables.contracts import contracts
from bwtrace.tables.schemas import TABLES


def current():
    result = contracts()["result.schema.json"]
    functions = filter(inspect.isfunction, (getattr(bwtrace, name) for name in bwtrace.__all__))
    surface = {
        "bwtrace": [name for name in bwtrace.__all__ if getattr(bwtrace, name)],
        **{
            f"bwtrace.{f.__qualname__}": list(inspect.signature(f).parameters)
            for f in (*functions, bwtrace.Estimator, bwtrace.Evidence, bwtrace.Simulation, bwtrace.Result.chart)
        },
        "charts": list(notebook._CHARTS),
        "entry points": [plugins.GROUP],
        "table answers": list(ANSWERS.names),
        "estimators": [method.name for method in ESTIMATORS],
    }
    for name, command in typer.main.get_command(app).commands.items():
        surface[f"bwtrace {name}"] = [flag for option in command.params for flag in option.opts if flag.startswith("-")]
    surface |= {
        f"json {name}": list(keys["properties"]) for name, keys in {"Result": result, **result["$defs"]}.items()
    }
    return surface | {f"table {table.name}": list(table.names) for table in TABLES}


def test_nothing_public_disappears_or_goes_unlisted():
    listed, now = json.loads(Path(__file__).with_name("public_surface.json").read_text()), current()
    assert {(place, name) for place in listed for name in listed[place] if name not in now.get(place, [])} == set()
    assert {(place, name) for place in now for name in now[place] if name not in listed.get(place, [])} == set()
    assert set(listed) == set(now)
