"""Each method's error against each value that `compare` swept."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import polars as pl

from bwtrace.output import wording
from bwtrace.output.comparing.judged import by_method, by_trace, settings_of
from bwtrace.output.comparing.method_errors import percent
from bwtrace.tables.answer import HEADLINES, OWN
from bwtrace.tables.units import FORMATS, format_rate, format_time

EXPLANATION = "The median size of the error, over the seeds and the other swept values."

_NAMING = re.compile("^(search|pattern)=")
_FORMATS: dict[str, Callable[[float], str]] = {
    **FORMATS,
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
            settings = {text: settings_of(text) for text in runs["settings"].unique(maintain_order=True)}
            for key in dict.fromkeys(key for one in settings.values() for key in one if key != "seed"):
                by_text = {text: one[key] for text, one in settings.items() if key in one}
                values = sorted(set(by_text.values()), key=lambda value: (isinstance(value, str), value))
                places = {text: values.index(value) for text, value in by_text.items()}
                placed = runs.with_columns(place=pl.col("settings").replace_strict(places, default=None))
                errors = _errors(placed.drop_nulls("place"), len(values))
                # Where each search has only its own method, the table of the methods says it all.
                is_diagonal = runs["own_probes"].any() and all(
                    row.count(None) >= len(row) - 1 for row in errors.values()
                )
                if len(values) > 1 and errors and not is_diagonal:
                    yield Sweep(experiment, key, metric, labels(key, values), errors)


def _errors(runs: pl.DataFrame, count: int) -> dict[str, list[float | None]]:
    """An error that rests on a method's few lucky runs would flatter it."""
    cells = (
        by_method(runs, "place")
        .filter(pl.col("errors").list.len() >= pl.max_horizontal(pl.col("traces") / 2, 1))
        .sort(pl.col("method") != OWN, pl.col("size").mean().over("method"), "method")
    )
    errors: dict[str, list[float | None]] = {}
    for method, place, size in cells.select("method", "place", "size").rows():
        errors.setdefault(method, [None] * count)[place] = size
    return errors


def labels(key: str, values: list[float | str]) -> list[str]:
    """Rounded, unless two would then read alike."""
    rounded = _FORMATS.get(key.rpartition(".")[2].rpartition("_")[2], "{:,g}".format)
    shown = [wording.printable(str(value)) if isinstance(value, str | bool) else rounded(value) for value in values]
    if all(label.startswith("{") for label in shown):
        shown = _differences(shown)
    counts = Counter(shown)
    return [label if counts[label] == 1 else str(value) for label, value in zip(shown, values, strict=True)]


def _differences(tables: list[str]) -> list[str]:
    """Of tables that were swept whole, the keys that they do not all share. A search or pattern goes by its name."""
    keys = [re.findall(r"\w+=(?:\[[^\]]*\]|[^\s{}]+)", table) for table in tables]
    shared = set(keys[0]).intersection(*keys) if len(keys) > 1 else set()
    kept = ([key for key in own if _NAMING.match(key) or key not in shared] for own in keys)
    return [" ".join(_NAMING.sub("", key) for key in own) or table for own, table in zip(kept, tables, strict=True)]
