"""What `batch` prints when it is done."""

import polars as pl
from rich.console import Console
from rich.text import Text

from bwtrace.output import method_errors, sweeps, wording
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
        out.print(f"\n{wording.printable(sweep.title)}")
        print_table(out, sweep.rows(), ("Method", *sweep.values))
    if shown:
        out.print(f"\n{sweeps.EXPLANATION} A dash is a method that mostly gave no estimate.", style="dim")


def print_method_errors(answers: pl.DataFrame, out: Console) -> None:
    compared = method_errors.comparisons(answers)
    for comparison in compared:
        out.print(f"\n{comparison.title}")
        print_table(out, comparison.rows(), method_errors.HEADER)
    if compared:
        out.print()
        print_table(out, [[Text(method_errors.EXPLANATION, "dim")]], indent=0)
