"""`bwtrace batch`, `export` and `report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from bwtrace.cli.common import Capacity, Estimators, reporting_errors, tell, warn

Dataset = Annotated[
    Path, typer.Argument(metavar="DATASET", help="A dataset, or a folder that `analyze --out` wrote.", readable=False)
]


def batch(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Emulab experiments, captures or zip archives.")],
    out: Annotated[
        Path, typer.Option("-o", "--out", metavar="DATASET", help="The folder of Parquet to make or update.")
    ],
    estimator: Estimators = None,
    capacity: Capacity = None,
    window: Annotated[str | None, typer.Option(metavar="TIME", help="Also answer for each window, such as 8s.")] = None,
    probes: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PORT|IP",
            help="In link traces, the probes go to this port or come from this host; may be repeated.",
        ),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Worker processes; by default one a core.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
) -> None:
    """Analyse every trace under a folder into a dataset. A rerun does only what is new."""
    from bwtrace.batch import run
    from bwtrace.dataset import contents
    from bwtrace.output.terminal import overview, progress
    from bwtrace.output.terminal.console import console

    with reporting_errors():
        options = run.parse_options(estimator or (), capacity, window, probes or ())
        with progress.showing_progress():
            summary = run.run_batch(folder, out, options, workers=jobs, scheduler=scheduler)
        warn(sorted(summary.warnings))
        overview.print_overview(contents.answers_in(summary.files), console())
    for source, cause in sorted(summary.failures.items()):
        tell(f"{source}: {cause}")
    tell(f"{out}: {summary.analysed:,} analysed, {summary.unchanged:,} unchanged, {len(summary.failures):,} failed")
    if summary.failures:
        raise typer.Exit(1)


def export(
    dataset: Dataset,
    form: Annotated[str, typer.Option("--format", metavar="FORMAT", help="prometheus, influx or csv.")],
    out: Annotated[Path | None, typer.Option("-o", "--out", metavar="FILE", help="Write here, not to stdout.")] = None,
) -> None:
    """Give a dataset's answers to a dashboard or a spreadsheet."""
    from bwtrace.dataset import contents
    from bwtrace.output import feeds, files

    with reporting_errors():
        text = feeds.named(form)(contents.answers(dataset))
        if out:
            files.protect(contents.files(dataset), out)
            files.write_text(text, out)
        else:
            sys.stdout.buffer.write(text.encode())  # the formats are UTF-8, whatever the locale
            sys.stdout.buffer.flush()


def report(
    dataset: Dataset,
    out: Annotated[Path, typer.Option("-o", "--out", metavar="FILE", help="The page to write.")] = Path("report.html"),
) -> None:
    """Write a dataset's answers and plots as one HTML file that works offline."""
    from bwtrace.dataset import contents
    from bwtrace.output import files
    from bwtrace.output.report.page import page

    with reporting_errors():
        files.protect(contents.files(dataset), out)
        files.write_text(page(*contents.answers_and_digests(dataset)), out)
        tell(f"wrote {out}")
