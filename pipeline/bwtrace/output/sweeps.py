"""Each method's error against each value that `compare` swept."""

import json
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import polars as pl

from bwtrace.output import wording
from bwtrace.output.method_errors import by_trace, percent
from bwtrace.tables.answer import HEADLINES, OWN
from bwtrace.tables.units import format_rate, format_time

EXPLANATION = "The median size of the error, over the seeds and the other swept values."

_FORMATS: dict[str, Callable[[float], str]] = {
    **dict.fromkeys(("capacity", "rate", "peak"), format_rate),
    **dict.fromkeys(("delay", "pause", "tick", "slot", "every", "limit"), format_time),
}


class Sweep(NamedTuple):
    experiment: str
    key: str
    metric: str
    values: list[str]
    errors: dict[str, list[float | None]]  # by method, best first; None where it gave no estimate in most runs

    @property
    def title(self) -> str:
        return f"{wording.METRICS[self.metric]}: error against {self.key} ({self.experiment})"

    def rows(self) -> list[tuple[str, ...]]:
        return [(method, *("–" if e is None else percent(e) for e in errors)) for method, errors in self.errors.items()]


def sweeps(answers: pl.DataFrame) -> Iterator[Sweep]:
    """A seed is no setting, so it is averaged over."""
    rows = by_trace(answers.drop_nulls("settings")).sort("experiment", "settings")
    for metric in HEADLINES:
        for (experiment,), runs in rows.filter(metric=metric).group_by("experiment", maintain_order=True):
            settings = {text: json.loads(text) for text in runs["settings"].unique(maintain_order=True)}
            for key in dict.fromkeys(key for one in settings.values() for key in one if key != "seed"):
                by_text = {text: one[key] for text, one in settings.items() if key in one}
                values = sorted(set(by_text.values()), key=lambda value: (isinstance(value, str), value))
                places = {text: values.index(value) for text, value in by_text.items()}
                placed = runs.with_columns(place=pl.col("settings").replace_strict(places, default=None))
                if len(values) > 1 and (errors := _errors(placed.drop_nulls("place"), len(values))):
                    yield Sweep(experiment, key, metric, _labels(key, values), errors)


def _errors(runs: pl.DataFrame, count: int) -> dict[str, list[float | None]]:
    """An error that rests on a method's few lucky runs would flatter it."""
    cells = (
        runs.with_columns(runs=pl.col("trace").n_unique().over("place"))
        .group_by("method", "place")
        .agg(size=pl.col("error").abs().median(), answered=pl.count("error") / pl.first("runs"))
        .filter(pl.col("answered") >= 0.5)
        .sort(pl.col("method") != OWN, pl.col("size").mean().over("method"), "method")
    )
    errors: dict[str, list[float | None]] = {}
    for method, place, size, _ in cells.rows():
        errors.setdefault(method, [None] * count)[place] = size
    return errors


def _labels(key: str, values: list[float | str]) -> list[str]:
    """Rounded, unless two would then read alike."""
    rounded = _FORMATS.get(key.rpartition(".")[2], "{:,g}".format)
    labels = [wording.printable(value) if isinstance(value, str) else rounded(value) for value in values]
    counts = Counter(labels)
    return [label if counts[label] == 1 else str(value) for label, value in zip(labels, values, strict=True)]
