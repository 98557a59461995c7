"""What `batch` prints when it is done."""

import polars as pl
from rich.console import Console
from rich.text import Text

from bwtrace.output import wording
from bwtrace.output.comparing import costs, method_errors, sweeps, tracking
from bwtrace.output.overview import answer_of, error, interval, overview, truth
from bwtrace.output.terminal.console import print_table

_PRINTED, _UNFOLDED = 40, 10_000


def print_overview(answers: pl.DataFrame, out: Console) -> None:
    rows = overview(answers)
    if rows.is_empty():
        return
    if not out.is_terminal:
        out.width = _UNFOLDED  # a line a trace, for grep
    header = ("Source", "Path", "Available", "95% interval", "Truth", "Error")[: 6 if rows["truth_bps"].count() else 4]
    cells = (
        (r["source"], f"{r['src']} → {r['dst']}", wording.value(answer_of(r)), interval(r), truth(r), error(r))
        for r in rows.head(_PRINTED).iter_rows(named=True)
    )
    print_table(out, (row[: len(header)] for row in cells), header, indent=0)
    if rows.height > _PRINTED:
        out.print(f"and {rows.height - _PRINTED:,} more; `bwtrace report` and `bwtrace export` give them all")


def print_sweeps(answers: pl.DataFrame, out: Console) -> None:
    """Of the available bandwidth; the report has the capacities' too."""
    shown = [sweep for sweep in sweeps.sweeps(answers) if sweep.metric == "available"]
    for sweep in shown:
        _print_titled(wording.printable(sweep.title), ("Method", *sweep.values), sweep.rows(), out)
    if shown:
        out.print(f"\n{sweeps.EXPLANATION} A dash is a method that mostly gave no estimate.", style="dim")


def print_method_errors(answers: pl.DataFrame, out: Console) -> None:
    ranked = method_errors.rankings(answers)
    for ranking in ranked:
        _print_titled(ranking.title, method_errors.HEADER, ranking.rows(), out)
    if ranked:
        _print_explanation(method_errors.explanation(answers), out)
    if rows := tracking.tracking_rows(answers):
        _print_titled(tracking.TITLE, tracking.HEADER, rows, out)
        _print_explanation(tracking.EXPLANATION, out)
    if rows := costs.cost_rows(answers):
        _print_titled(costs.TITLE, costs.HEADER, rows, out)


def _print_titled(title: str, header: tuple[str, ...], rows: list[tuple[str, ...]], out: Console) -> None:
    out.print(f"\n{title}")
    print_table(out, rows, header)


def _print_explanation(words: str, out: Console) -> None:
    out.print()
    print_table(out, [[Text(words, "dim")]], indent=0)
