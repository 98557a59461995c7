"""Puts the report together. Words and tables are HTML; a script adds the plots, and works the long tables."""

import re
import statistics
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import jinja2
import polars as pl
from markupsafe import Markup, escape

from bwtrace.output import overview, wording
from bwtrace.output.answers import TITLE, answers_of, storable
from bwtrace.output.comparing import costs, method_errors, tracking
from bwtrace.output.comparing.sweeps import sweeps
from bwtrace.output.overview import answer_of
from bwtrace.output.report.charts.colours import IN_THE_DARK
from bwtrace.output.report.charts.fitting import fitted
from bwtrace.output.report.digest import Digest, full_digest
from bwtrace.output.report.figures.figure import address
from bwtrace.output.report.figures.of_time import histories, history_figure
from bwtrace.output.report.figures.of_truth import (
    cost_figure,
    error_figure,
    methods_in,
    swept_figure,
    tracking_figures,
    truth_figure,
)
from bwtrace.output.report.listings import history_listing, overview_listing
from bwtrace.output.report.runtime import page_script, vega_script
from bwtrace.output.report.sections import trace_section
from bwtrace.tables.release import VERSION
from bwtrace.tables.result import Result
from bwtrace.tables.units import format_bytes

# With Vega's 0.9 MB and the plots against the truth, these keep a page under 5 MB.
_ROWS_BYTES, _NAMES_BYTES, _HISTORIES_BYTES, _TRACES_BYTES = 500_000, 100_000, 900_000, 1_650_000
_SWEPT_BYTES, _MEASUREMENTS_BYTES = 200_000, 100_000
# For a trace's flows and for its lesser paths: if it has the page to itself, and in a batch.
_ALONE_BYTES, _AMONG_BYTES = (1_200_000, 700_000), (100_000, 300_000)


def result_page(result: Result, name: str) -> str:
    return page(answers_of(result, name), {storable(name): full_digest(result)})


def page(answers: pl.DataFrame, digests: Mapping[str, Digest]) -> str:
    """`digests` are by title, of its newest measurement."""
    parts: Any = _templates().get_template("parts.html").module
    over_time, all_histories = _within(
        _HISTORIES_BYTES,
        (parts.history(history_figure(h), history_listing(h, _MEASUREMENTS_BYTES)) for h in histories(answers)),
    )
    compared, methods = method_errors.rankings(answers), methods_in(answers)
    answers = answers.with_columns(source=TITLE)
    failures = answers.drop_nulls("failure").select("source", "failure").rows()
    first = overview.overview(answers)
    batch = len(digests) != 1 or bool(failures)
    sources = first["source"].to_list() if batch else list(digests)
    leading = [] if batch else over_time
    traces, _ = _within(
        _TRACES_BYTES, (_trace(parts, answers, name, digests[name], batch, leading) for name in sources)
    )
    links = {name: address("trace", name) for name in sources[: len(traces)]}
    without_probes = sorted(set(digests) - set(sources))
    return (
        _templates()
        .get_template("page.html")
        .render(
            title=f"{len(digests) + len(failures):,} traces" if batch else sources[0],
            batch=batch,
            verdict=_batch_verdict(first, len(digests), len(failures)),
            histories=over_time,
            all_histories=all_histories,
            comparisons=[(comparison, error_figure(comparison, methods)) for comparison in compared],
            method_errors=method_errors,
            explanation=method_errors.explanation(answers),
            costs=costs,
            cost_rows=costs.cost_rows(answers),
            cost_figure=cost_figure(answers, "available", methods),
            tracking=tracking,
            tracking_rows=tracking.tracking_rows(answers),
            tracked=_within(_SWEPT_BYTES, map(parts.figure, tracking_figures(answers)))[0],
            swept=_within(_SWEPT_BYTES, (parts.figure(swept_figure(sweep, methods)) for sweep in sweeps(answers)))[0],
            overview=overview_listing(first, links, _ROWS_BYTES) if batch and first.height else None,
            truth=truth_figure(first) if first["truth_bps"].count() else None,
            failures=_within(_NAMES_BYTES, (parts.named(*failure) for failure in failures))[0],
            failed=len(failures),
            without_probes=_within(_NAMES_BYTES, map(parts.named, without_probes))[0],
            unprobed=len(without_probes),
            traces=traces,
            version=VERSION,
            dark=IN_THE_DARK,
            script=Markup(page_script()),
            vega=Markup(vega_script()),
        )
    )


def _trace(parts: Any, answers: pl.DataFrame, name: str, digest: Digest, batch: bool, leading: list[Markup]) -> Markup:
    flows_bytes, paths_bytes = _AMONG_BYTES if batch else _ALONE_BYTES
    trace, at = trace_section(answers, name, digest, flows_bytes), address("trace", name) + ":" if batch else ""
    others = (parts.folded_path(path, f"{at}path-{k}:") for k, path in enumerate(trace["paths"]) if k)
    return Markup(parts.trace(trace, at, leading, _within(paths_bytes, others)[0]))


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda text: wording.printable(text) if type(text) is str else text,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    templates.filters |= {
        "value": lambda row: wording.value(answer_of(row)),
        "certainty": lambda row: wording.certainty(answer_of(row)),
        "metric": lambda row: wording.METRICS[row["metric"]],
        "interval": overview.interval,
        "truth": overview.truth,
        "error": overview.error,
        "fitted": fitted,
        "bytes": format_bytes,
        "options": wording.options,
        "count": "{:,}".format,
        "unbroken": _unbroken,
    }
    templates.globals["address"] = address
    return templates


def _unbroken(words: str) -> Markup:
    """No line ends between a rate and its unit."""
    return Markup(re.sub(r"(?<=\d) (?=[kMG]?b/s)", "&nbsp;", escape(wording.printable(words))))


def _within(budget: int, pieces: Iterable[Markup]) -> tuple[list[Markup], bool]:
    """As many as fit, and whether those are all."""
    kept: list[Markup] = []
    for piece in pieces:
        budget -= len(piece.encode())
        if budget < 0 and kept:
            return kept, False
        kept.append(piece)
    return kept, True


def _batch_verdict(first: pl.DataFrame, analysed: int, failed: int) -> str:
    values, errors = first["value_bps"].drop_nulls().sort(), first["error"].drop_nulls().abs().sort()
    words = [f"{len(values):,} of {analysed:,} traces gave an estimate of the available bandwidth"]
    if len(values):
        words[0] += f": {wording.rate_range(values[0], values[-1])}"
    if len(errors):
        held = first.filter(pl.col("truth_bps").is_between("low_bps", "high_bps"), kind="estimate").height
        words.append(
            f"Against the truth, the median error is {statistics.median(errors):.1%} and the worst "
            f"{errors[-1]:.1%}; {held:,} of {len(errors):,} intervals hold it"
        )
    if without := analysed - first.height:
        words.append(f"{without:,} had no probes")
    if failed:
        words.append(f"{failed:,} more could not be analysed")
    return ". ".join(words) + "."
