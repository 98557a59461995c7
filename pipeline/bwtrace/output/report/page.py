"""Puts the report together. Words and tables are HTML; a script adds the plots and the sorting."""

import statistics
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import jinja2
import polars as pl
from markupsafe import Markup

from bwtrace.output import method_errors, overview, wording
from bwtrace.output.answers import TITLE, WHOLE_TRACE, answers_of, newest, storable
from bwtrace.output.overview import answer_of
from bwtrace.output.report.charts.fitting import fitted
from bwtrace.output.report.digest import Digest, digest_of
from bwtrace.output.report.figures.figure import Row
from bwtrace.output.report.figures.of_path import path_figures
from bwtrace.output.report.figures.of_time import histories
from bwtrace.output.report.figures.of_truth import error_figure, swept_figure, truth_figure
from bwtrace.output.report.runtime import vega_script
from bwtrace.output.sweeps import sweeps
from bwtrace.tables.release import VERSION
from bwtrace.tables.result import Result
from bwtrace.tables.units import DATES_FROM_S, format_bytes

# With Vega's 0.9 MB and the plots against the truth, these keep a page under 5 MB.
_ROWS_BYTES, _FAILURES_BYTES, _HISTORIES_BYTES, _TRACES_BYTES = 1_000_000, 100_000, 900_000, 1_300_000
_SWEPT_BYTES = 200_000


def result_page(result: Result, name: str) -> str:
    return page(answers_of(result, name), {storable(name): digest_of(result)})


def page(answers: pl.DataFrame, digests: Mapping[str, Digest]) -> str:
    """`digests` are by title, of its newest measurement."""
    parts: Any = _templates().get_template("parts.html").module
    over_time, all_histories = _within(_HISTORIES_BYTES, map(parts.figure, histories(answers)))
    compared = method_errors.comparisons(answers)
    methods = answers.drop_nulls("error").filter(headline=False)["estimator"].unique().sort().to_list()
    answers = answers.with_columns(source=TITLE)
    failures = answers.drop_nulls("failure").select("source", "failure").rows()
    first = overview.overview(answers)
    batch = len(digests) != 1 or bool(failures)
    sources = first["source"].to_list() if batch else list(digests)
    leading = [] if batch else over_time
    traces, _ = _within(
        _TRACES_BYTES, (parts.trace(_trace(answers, name, digests[name]), batch, leading) for name in sources)
    )
    with_truth, emulab = first["truth_bps"].count() > 0, first["link"].count() > 0
    rows = (
        parts.row(row, index if index < len(traces) else None, with_truth, emulab)
        for index, row in enumerate(first.iter_rows(named=True))
    )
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
            swept=_within(_SWEPT_BYTES, (parts.figure(swept_figure(sweep, methods)) for sweep in sweeps(answers)))[0],
            rows=_within(_ROWS_BYTES, rows)[0],
            total=first.height,
            with_truth=with_truth,
            emulab=emulab,
            truth=truth_figure(first) if with_truth else None,
            failures=_within(_FAILURES_BYTES, (parts.failure(*failure) for failure in failures))[0],
            failed=len(failures),
            traces=traces,
            version=VERSION,
            vega=Markup(vega_script()),
        )
    )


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
    }
    return templates


def _within(budget: int, pieces: Iterator[Markup]) -> tuple[list[Markup], bool]:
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


def _trace(answers: pl.DataFrame, source: str, digest: Digest) -> dict[str, Any]:
    # The paths of one trace end at different times.
    now = newest(answers.filter(source=source).drop_nulls("path"), "src", "dst")
    now = now.sort("time_ns", descending=True, maintain_order=True)
    paths = []
    for index, words in enumerate(digest["paths"]):
        if (ranked := now.filter(path=index)).height:
            hosts = ranked.select("src", "dst").row(0, named=True)
            paths.append(words | hosts | _path(now.filter(**hosts), words))
    return digest | {"source": source, "paths": paths}


def _path(now: pl.DataFrame, digest: Digest) -> dict[str, Any]:
    headlines = now.filter(WHOLE_TRACE, headline=True).to_dicts()
    by_metric = {row["metric"]: row for row in reversed(headlines)}
    capacities = answer_of(by_metric["capacity"]), answer_of(by_metric["tight_capacity"])
    time_ns, dated_by = now.select("time_ns", "dated_by").row(0)
    when = wording.moment(time_ns // 10**9) if time_ns and time_ns > DATES_FROM_S * 10**9 else ""
    return {
        "verdict": _verdict(headlines[0]),
        "when": when if dated_by in (None, "trace") else f"{when}, going by {wording.dating(dated_by)}",
        "headlines": [by_metric[metric] | {"name": name} for metric, name in wording.names(*capacities).items()],
        "links": wording.links(*capacities),
        "methods": now.filter(headline=False).to_dicts(),
        "figures": path_figures(now, digest) if digest["plots"] else [],
    }


def _verdict(available: Row) -> str:
    path, amount = f"from {available['src']} to {available['dst']}", wording.value(answer_of(available))
    if available["kind"] == "unknown":
        return f"This trace cannot tell how much bandwidth is available {path}."
    return f"The path {path} has {'about ' * (available['kind'] == 'estimate')}{amount} available."
