"""`bwtrace export` and `report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from bwtrace.cli.common import ByFile, reporting_errors, tell, warn

Dataset = Annotated[
    Path, typer.Argument(metavar="DATASET", help="A dataset, or a folder that `analyze --out` wrote.", readable=False)
]


def export(
    dataset: Dataset,
    form: Annotated[str, typer.Option("--format", metavar="FORMAT", help="prometheus, openmetrics, influx or csv.")],
    out: Annotated[Path | None, typer.Option("-o", "--out", metavar="FILE", help="Write here, not to stdout.")] = None,
    by_file: ByFile = False,
) -> None:
    """Give a dataset's answers to a dashboard or a spreadsheet."""
    from bwtrace.dataset import contents
    from bwtrace.dataset.folder import containing
    from bwtrace.output import feeds, files
    from bwtrace.output.feeds.naming import Naming
    from bwtrace.output.overview import datings

    with reporting_errors():
        feed, answers = feeds.named(form), contents.answers(dataset)
        text = feed(answers, Naming.of(dataset, by_file))
        for line in datings(answers) + feeds.omissions(form, answers):
            tell(line)
        if out:
            files.protect(contents.files(dataset), out)
            files.write_text(text, out)
            if containing(out, dataset):
                warn([f"{out}: polars and pandas refuse a dataset's folder while it holds another file"])
        else:
            sys.stdout.buffer.write(text.encode())  # the formats are UTF-8, whatever the locale
            sys.stdout.buffer.flush()


def report(
    dataset: Dataset,
    out: Annotated[Path, typer.Option("-o", "--out", metavar="FILE", help="The page to write.")] = Path("report.html"),
) -> None:
    """Write a dataset's answers and plots as one HTML file that works offline."""
    from bwtrace.dataset import contents
    from bwtrace.dataset.folder import containing
    from bwtrace.output import files
    from bwtrace.output.report.page import page

    with reporting_errors():
        files.protect(contents.files(dataset), out)
        why = ""
        if folder := containing(out, dataset):
            out = folder.with_name(f"{folder.name}.{out.name}")
            why = " beside the dataset, since polars refuses a folder that holds another file"
        files.write_text(page(*contents.answers_and_digests(dataset)), out)
        tell(f"wrote {out}{why}")
