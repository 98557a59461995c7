"""`bwtrace batch` and `compare`."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bwtrace.cli.common import (
    ByFile,
    Capacity,
    Dst,
    Estimators,
    Plugins,
    Port,
    Src,
    Window,
    reporting_errors,
    tell,
    warn,
)

if TYPE_CHECKING:
    from bwtrace.batch.run import Summary

Jobs = Annotated[int | None, typer.Option(metavar="N", min=1, help="Worker processes; by default one a core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def batch(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Emulab experiments, captures or zip archives.")],
    out: Annotated[
        Path, typer.Option("-o", "--out", metavar="DATASET", help="The folder of Parquet to make or update.")
    ],
    estimator: Estimators = None,
    capacity: Capacity = None,
    window: Window = None,
    src: Src = None,
    dst: Dst = None,
    port: Port = None,
    label: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Name these paths' history, apart from others with the same addresses."),
    ] = None,
    join: Annotated[
        bool,
        typer.Option("--join", help="Take files whose names differ only in a last number as parts of one capture."),
    ] = False,
    watch: Annotated[
        bool, typer.Option("--watch", help="Keep following the folder, and take each file once it is complete.")
    ] = False,
    feed: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FORMAT=FILE",
            help="Rewrite this export whenever the dataset changes, as in prometheus=bwtrace.prom; may be repeated.",
        ),
    ] = None,
    by_file: ByFile = False,
    probes: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PORT|IP",
            help="In link traces, the probes go to this port or come from this host; may be repeated.",
        ),
    ] = None,
    overhead: Annotated[
        int | None,
        typer.Option(
            metavar="BYTES",
            min=0,
            max=1000,
            help="For the truth of link traces: what the link charges each packet beyond its IP size. "
            "A delay node charges 14, and 30 over veth.",
        ),
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Analyse every trace under a folder into a dataset. A rerun does only what is new."""
    from bwtrace.batch import run
    from bwtrace.batch.watch import rounds
    from bwtrace.dataset.feeding import FeedFiles
    from bwtrace.output.terminal import progress
    from bwtrace.runtime.process import interrupt_once

    with reporting_errors():
        options = run.parse_options(
            estimators=estimator or (),
            capacity=capacity,
            window=window,
            probes=probes or (),
            overhead=overhead,
            src=src,
            dst=dst,
            port=port,
            label=label,
            join=join,
        )
        feeds = FeedFiles(out, feed or (), by_file)
        if watch:
            interrupt_once()
            with suppress(KeyboardInterrupt):
                changes = rounds(folder, out, options, run.Workers(jobs, scheduler), lambda: warn(feeds.retry()), tell)
                for count, summary in enumerate(changes):
                    warn(feeds.follow())
                    if not count:
                        tell(f"watching {folder}; Ctrl-C stops")
                    elif summary.files:
                        _print(summary, out, errors=False)
            return
        with progress.showing_progress():
            summary = run.run_batch(folder, out, options, workers=jobs, scheduler=scheduler)
        warn(feeds.rewrite())
        _print(summary, out, errors=True)
    if summary.failures:
        raise typer.Exit(1)


def compare(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO.toml", help="As for `simulate`; any value may be a list.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            "-o", "--out", metavar="DATASET", help="The folder to make or update; by default SCENARIO-results."
        ),
    ] = None,
    estimator: Estimators = None,
    plugin: Plugins = None,
    capacity: Capacity = None,
    window: Window = None,
    any_probes: Annotated[
        bool, typer.Option("--any-probes", help="Judge each method on other methods' searches too.")
    ] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Simulate every combination of a scenario's values, and hold each method against the truth."""
    from bwtrace.batch import run
    from bwtrace.batch.comparing.run import run_trials
    from bwtrace.batch.comparing.trials import trials_of
    from bwtrace.dataset import contents
    from bwtrace.jobs.plugin_files import defined_in
    from bwtrace.model.scenario_file import read_keys
    from bwtrace.output.terminal import overview, progress
    from bwtrace.output.terminal.console import console

    out = out or Path(f"{Path(scenario).stem}-results")
    with reporting_errors(scenario):
        own, searches = defined_in(plugin or ())
        options = run.parse_options(
            estimators=[*(estimator or ()), *own],
            searches=searches,
            capacity=capacity,
            window=window,
            any_probes=any_probes,
        )
        workers, trials = run.Workers(jobs, scheduler), trials_of(scenario, read_keys(scenario), options)
        with progress.showing_progress():
            summary = run_trials(scenario, trials, out, options, workers)
        warn(summary.warnings)
        answers = contents.answers_in(summary.files)
        if len(summary.files) == 1:
            overview.print_overview(answers, console())
        overview.print_method_errors(answers, console())
        overview.print_sweeps(answers, console())
        _conclude(summary, out, together=True)
    if summary.failures:
        raise typer.Exit(1)


def _print(summary: "Summary", out: Path, errors: bool) -> None:
    from bwtrace.dataset import contents
    from bwtrace.output.overview import datings
    from bwtrace.output.terminal import overview
    from bwtrace.output.terminal.console import console

    warn(summary.warnings)
    answers = contents.answers_in(summary.files)
    overview.print_overview(answers, console())
    if errors:
        overview.print_method_errors(answers, console())
    for line in datings(answers):
        tell(line)
    _conclude(summary, out)


def _conclude(summary: "Summary", out: Path, together: bool = False) -> None:
    for cause in summary.causes(together):
        tell(cause)
    counts = f"{summary.analysed:,} analysed, {summary.unchanged:,} unchanged, {len(summary.failures):,} failed"
    tell(f"{out}: {counts}" + f", {summary.empty:,} without probes" * bool(summary.empty))
