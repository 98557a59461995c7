"""`public_surface.json` lists what programs may rely on. Names may be added to it, and never taken out."""

import inspect
import json
import re
import time
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import typer

import bwtrace
from bwtrace.cli.app import app
from bwtrace.estimators.registry import ESTIMATORS
from bwtrace.estimators.users import plugins
from bwtrace.jobs.alarms import check
from bwtrace.jobs.alarms.latest import Latest
from bwtrace.output import notebook
from bwtrace.output.alarms import changes
from bwtrace.output.answers import ANSWERS
from bwtrace.output.comparing import comparison
from bwtrace.output.feeds import FEEDS
from bwtrace.output.history import TAGS
from bwtrace.probing.registry import SEARCHES
from bwtrace.tables.answer import HEADLINES, Answer
from bwtrace.tables.contracts import contracts
from bwtrace.tables.schemas import TABLES
from bwtrace.verdict.alarms.measurement import Measurement, Quantity
from bwtrace.verdict.alarms.pairing import paired
from bwtrace.verdict.alarms.thresholds import Threshold
from tests.support import ROOT


def _feeds():
    """Of answers that have every figure, once as an estimate and once as bounds."""
    filled = {name: "x" if dtype == pl.String else 1 for name, dtype in ANSWERS.empty().schema.items()}
    filled |= {"headline": True, "main": True, "start_s": None, "bottleneck": "fifo"}
    rows = [filled | {"metric": m, "kind": kind, "src": kind} for m in HEADLINES for kind in ("estimate", "bounds")]
    fed = {form: feed(ANSWERS.conform(pl.DataFrame(rows))) for form, feed in FEEDS.items()}
    tags, fields, _ = zip(*map(str.split, fed["influx"].splitlines()), strict=True)
    surface = {"feed csv": fed["csv"].splitlines()[0].split(",")}
    for part, words in (("tags", tags), ("fields", fields)):
        surface[f"feed influx {part}"] = sorted(set(re.findall(r"(\w+)=", " ".join(words))))
    for form in ("prometheus", "openmetrics"):  # each metric with its labels, and the values of the fixed ones
        series = "\n".join(re.findall(r"^\w+{.*}", fed[form], re.MULTILINE))
        named = re.sub(r'="(x|estimate|bounds|)"|"', "", series).replace(",".join(TAGS), "PATH")
        surface[f"feed {form}"] = sorted(set(named.split()))
    surface["feed labels of a PATH"] = list(TAGS)
    return surface


def _alarms():
    ends = {"value_bps": 2, "low_bps": 1, "high_bps": 3}
    paths = [
        Measurement(
            dict.fromkeys(ANSWERS.names, 1) | {"time_ns": time.time_ns(), "source": None},
            dict.fromkeys(HEADLINES, Answer(kind=kind, **ends)),
        )
        for kind in ("estimate", "bounds")
    ]
    limits = [Threshold(figure, None, 1) for figure, _ in check._OPTIONS.values()]
    lines = " ".join(check.checked(Latest([path], []), limits)[1] for path in paths)
    compared = changes.as_dict(paired(paths[:1], paths[1:]), [])
    pair = compared["paths"][0]
    return {
        "check performance data": sorted(set(re.findall(r"(\w+)=", lines))),
        "json diff": [*compared, *pair, *pair["before"], *pair["figures"], *pair["figures"]["loss"], *Quantity._fields],
        "alerts": re.findall(r"alert: (\w+)", (ROOT / "dashboards/alerts.yml").read_text()),
    }


def current():
    result = contracts()["result.schema.json"]
    functions = filter(inspect.isfunction, (getattr(bwtrace, name) for name in bwtrace.__all__))
    classes = bwtrace.Estimator, bwtrace.Tracker, bwtrace.Search, bwtrace.Evidence, bwtrace.Simulation
    methods = bwtrace.Result.chart, bwtrace.Comparison.chart, bwtrace.Prober.send, bwtrace.Prober.evidence
    prober = bwtrace.Prober(SimpleNamespace(max_rate_bps=1.0), None)
    surface = {
        "bwtrace": [name for name in bwtrace.__all__ if getattr(bwtrace, name)],
        **{
            f"bwtrace.{f.__qualname__}": list(inspect.signature(f).parameters) for f in (*functions, *classes, *methods)
        },
        "charts": list(notebook._CHARTS),
        "entry points": list(plugins.GROUPS),
        "table answers": list(ANSWERS.names),
        "bwtrace.Comparison": [name for name in dir(bwtrace.Comparison) if not name.startswith("_")],
        "charts of a comparison": list(comparison.CHARTS),
        **{f"table {table.name}": list(table.names) for table in (comparison.ERRORS, comparison.TRACKING)},
        "bwtrace.Prober": [name for name in dir(prober) if not name.startswith("_")],
        **{f"search {search.name}": list(search.parameters()) for search in SEARCHES},
        "estimators": [method.name for method in ESTIMATORS],
    }
    for name, command in typer.main.get_command(app).commands.items():
        surface[f"bwtrace {name}"] = [flag for option in command.params for flag in option.opts if flag.startswith("-")]
    surface |= {
        f"json {name}": list(keys["properties"]) for name, keys in {"Result": result, **result["$defs"]}.items()
    }
    return surface | _feeds() | _alarms() | {f"table {table.name}": list(table.names) for table in TABLES}


def test_nothing_public_disappears_or_goes_unlisted():
    listed, now = json.loads(Path(__file__).with_name("public_surface.json").read_text()), current()
    assert {(place, name) for place in listed for name in listed[place] if name not in now.get(place, [])} == set()
    assert {(place, name) for place in now for name in now[place] if name not in listed.get(place, [])} == set()
    assert set(listed) == set(now)
