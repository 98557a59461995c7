"""The latest measurement of each path in a trace, a saved result or a dataset."""

import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from bwtrace.dataset import contents
from bwtrace.output.answers import WHOLE_TRACE, storable
from bwtrace.output.history import TAGS, as_series, current
from bwtrace.output.overview import answer_of
from bwtrace.tables.answer import HEADLINES, Answer
from bwtrace.tables.errors import InputError, UsageError
from bwtrace.tables.result import Result
from bwtrace.timing.selection import Selection
from bwtrace.verdict.alarms import readings
from bwtrace.verdict.alarms.measurement import Measurement


class Latest(NamedTuple):
    paths: list[Measurement]
    warnings: list[str]


def latest(names: Sequence[str], src: str | None, dst: str | None, label: str | None, **options: Any) -> Latest:
    """`label` chooses among a dataset's histories. `options` are those of `analyze`, and only for traces.

    Raises:
        InputError: The input cannot be used, or has no such path.
        UsageError: An argument makes no sense.
    """
    name, wanted = names[0], Selection(src, dst)
    if stored := [each for each in names if os.path.isdir(each) or contents.is_result_file(each)]:  # noqa: PTH112
        if len(names) > 1:
            raise UsageError(f"{stored[0]} holds stored answers, which cannot be joined with anything else")
        if given := [option for option, value in options.items() if value not in (None, [])]:
            raise UsageError(f"{name} holds stored answers, and --{given[0]} is for traces")
        saved = contents.saved_result(Path(name))
        found = _of_result(saved, name) if saved else _of_dataset(Path(name))
    else:
        from bwtrace.jobs.analysis import analyze  # slow to import

        found = _of_result(analyze(names, src=src, dst=dst, **options), name)
    if not found.paths:
        raise InputError(name, "; ".join(["has no path that could be measured", *found.warnings[:1]]))
    labelled = [path for path in found.paths if not (label and path["source"]) or path["label"] == storable(label)]
    if not (chosen := _between(labelled, wanted)):
        raise InputError(name, "has no path with the hosts and the label asked for")
    return Latest(chosen, found.warnings)


def _between(paths: list[Measurement], wanted: Selection) -> list[Measurement]:
    """Unless one pair of hosts is named, a dataset's lesser paths and their events may be among those wanted."""
    hosts = pl.DataFrame(
        [(path["src"], path["dst"]) for path in paths], dict.fromkeys(("src", "dst"), pl.String), orient="row"
    )
    chosen = [paths[k] for k in wanted.paths(hosts.with_row_index())["index"]]
    if not (chosen and wanted.names_hosts) or all(host and "/" not in host for host in (wanted.src, wanted.dst)):
        return chosen
    return chosen + [_without_events(path) for path in paths if path["src"] == readings.OTHER]


def _without_events(path: Measurement) -> Measurement:
    """Those that it had become unknown."""
    had = [name for name in readings.EVENT_COUNTS.values() if path[name]]
    return Measurement({**path.readings, **dict.fromkeys(had)}, path.rates)


def _of_result(result: Result, name: str) -> Latest:
    """Here the lesser paths stand each by itself. All have the date of the trace's end."""
    ends_s = [flow.start_s + flow.duration_s for path in result.paths for flow in path.flows]
    end_ns = round(1e9 * max(ends_s)) if ends_s else result.tables["timeline"].select(pl.max("start_ns")).item()
    named = {"file": storable(name), "time_ns": None if end_ns is None else end_ns + result.date.offset_ns}
    paths = [
        Measurement({**own, **named}, {metric: getattr(path, metric) for metric in HEADLINES})
        for path, own in zip(result.paths, readings.of_paths(result.paths, result.tables["timeline"]), strict=True)
    ]
    return Latest(paths, result.warnings)


def _of_dataset(folder: Path) -> Latest:
    answers = contents.answers(folder)
    rows = current(as_series(answers.filter(WHOLE_TRACE))).sort("label", "source", "path", nulls_last=True)
    about, rates = {}, defaultdict[tuple[str, ...], dict[str, Answer]](dict)
    for row in rows.iter_rows(named=True):
        about[series := tuple(row[tag] for tag in TAGS)] = row
        rates[series][row["metric"]] = answer_of(row)
    failures = answers.drop_nulls("failure").select("source", "failure").rows()
    warnings = [f"{source} could not be analysed: {cause}" for source, cause in failures]
    return Latest([Measurement(row, rates[series]) for series, row in about.items()], warnings)
