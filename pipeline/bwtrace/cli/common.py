"""The options and the error handling that commands share."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bwtrace.tables.errors import InputError, UsageError

if TYPE_CHECKING:
    from bwtrace.tables.result import Result

Sent = Annotated[
    list[str] | None,
    typer.Option(
        "--sent", metavar="TRACE", help="The sender's capture of the same packets. Repeat it for several parts."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
All = Annotated[bool, typer.Option("--all", help="Also print each method's answer, and every path in full.")]
Capacity = Annotated[
    str | None,
    typer.Option(
        "--capacity",
        metavar="RATE",
        help="The capacity of the link with the least to spare, such as 50M, if you know it.",
    ),
]
Window = Annotated[str | None, typer.Option(metavar="TIME", help="Also answer for each window, such as 8s.")]
Src = Annotated[str | None, typer.Option(metavar="HOST", help="Only paths from this address or network.")]
Dst = Annotated[str | None, typer.Option(metavar="HOST", help="Only paths to this address or network.")]
Port = Annotated[int | None, typer.Option(metavar="NUMBER", help="Only packets from or to this port.")]
Start = Annotated[
    str | None, typer.Option(metavar="TIME", help="Skip what arrived earlier: 10s into the trace, or a date.")
]
End = Annotated[str | None, typer.Option(metavar="TIME", help="Skip what arrived later.")]
ByFile = Annotated[
    bool, typer.Option("--by-file", help="In a feed, make each trace a series, with its own name as `source`.")
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin", metavar="FILE.py", help="Run this file, and add the methods and searches that it defines."
    ),
]
Estimators = Annotated[
    list[str] | None,
    typer.Option(
        "--estimator",
        metavar="NAME",
        help="Show this method's answer and no other's; may be repeated. See `bwtrace estimators`.",
    ),
]


def tell(message: str) -> None:
    """One line on standard error."""
    from bwtrace.output.wording import printable

    print(f"bwtrace: {printable(message)}", file=sys.stderr)


def warn(warnings: list[str]) -> None:
    for warning in warnings:
        tell(f"warning: {warning}")


def deliver(result: "Result", json: bool, out: Path | None, in_full: bool = False) -> None:
    """Save, then print. Neither a closed pipe nor a full disk loses the other."""
    from bwtrace.output import files
    from bwtrace.output.saved import save_result
    from bwtrace.output.terminal import progress
    from bwtrace.output.terminal.console import console
    from bwtrace.output.terminal.result import print_result
    from bwtrace.tables.result import as_saved

    try:
        if out:
            with progress.showing_progress():
                save_result(result, out)
    finally:
        if json:
            print(files.as_json(as_saved(result) if out else result.to_dict()), end="")
        else:
            print_result(result, console(), in_full)


@contextmanager
def reporting_errors(subject: object = "the input") -> Iterator[None]:
    """Exit 1 for bad input and 2 for bad usage, with one line and no traceback. `subject` is what is worked on."""
    try:
        yield
    except (InputError, UsageError) as problem:
        tell(str(problem))
        raise typer.Exit(1 if isinstance(problem, InputError) else 2) from None
    except MemoryError as problem:
        tell(": ".join(filter(None, [f"{subject}: there is not enough memory", str(problem).partition("\n")[0]])))
        raise typer.Exit(1) from None
