"""`bwtrace check` and `diff`."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from bwtrace.cli.common import Capacity, Dst, End, Json, Port, Sent, Src, Start, reporting_errors, warn
from bwtrace.tables.errors import InputError, UsageError

Label = Annotated[str | None, typer.Option(metavar="NAME", help="Only a dataset's paths with this label.")]

_INPUTS = "A trace, a saved result or a dataset"


def _limit(metavar: str, meaning: str) -> Any:
    return typer.Option(metavar=f"[{metavar},]{metavar}", help=meaning)


@contextmanager
def _unknown_on_failure() -> Iterator[None]:
    """To a monitor, the usual statuses 1 and 2 would mean a warning and an emergency."""
    try:
        yield
    except typer.Exit:
        raise
    except Exception as problem:
        from bwtrace.output.alarms.plugin import failure
        from bwtrace.verdict.alarms.thresholds import State

        if hasattr(problem, "format_message"):  # the parser's, whose class depends on typer's version
            cause = problem.format_message()
        else:
            cause = str(problem) if isinstance(problem, InputError | UsageError) else f"bwtrace failed: {problem!r}"
        with suppress(OSError):
            print(failure(cause))
        raise typer.Exit(int(State.UNKNOWN)) from None


class PluginCommand(TyperCommand):
    """Says UNKNOWN of whatever goes wrong, from its arguments on."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        with _unknown_on_failure():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _unknown_on_failure():
            return super().invoke(ctx)


def check(
    context: typer.Context,
    traces: Annotated[list[str], typer.Argument(metavar="TRACE...", help=f"{_INPUTS}; - for stdin.")],
    min_available: Annotated[str | None, _limit("RATE", "The least available bandwidth, such as 10M.")] = None,
    min_capacity: Annotated[str | None, _limit("RATE", "The least capacity.")] = None,
    min_throughput: Annotated[str | None, _limit("RATE", "The least rate at which the packets arrived.")] = None,
    max_loss: Annotated[str | None, _limit("SHARE", "The most loss, such as 1%.")] = None,
    max_queue: Annotated[str | None, _limit("TIME", "The most delay that load may add, such as 100ms.")] = None,
    max_rtt: Annotated[str | None, _limit("TIME", "The longest round trip under load.")] = None,
    max_outages: Annotated[str | None, _limit("N", "The most outages on a path, such as 0.")] = None,
    max_rate_changes: Annotated[str | None, _limit("N", "The most steps in the bottleneck's rate.")] = None,
    max_bufferbloats: Annotated[str | None, _limit("N", "The most spells of bufferbloat.")] = None,
    max_age: Annotated[str | None, _limit("TIME", "How old a path's latest measurement may be, such as 2h.")] = None,
    sent: Sent = None,
    capacity: Capacity = None,
    src: Src = None,
    dst: Dst = None,
    port: Port = None,
    start: Start = None,
    end: End = None,
    label: Label = None,
) -> None:
    """Hold a trace or a dataset to limits, as a Nagios or Icinga plug-in.

    Exits 0 for OK, 1 for WARNING, 2 for CRITICAL, and 3 for UNKNOWN: a limit that the trace cannot decide, bad input or
    bad usage. A limit alone is critical; of two with a comma between them, the first is for a warning.
    """
    from bwtrace.jobs.alarms.check import checked, thresholds
    from bwtrace.jobs.alarms.latest import latest
    from bwtrace.output.terminal.progress import showing_progress
    from bwtrace.runtime import ahead

    ahead.allow()
    limits = thresholds(context.params)
    with showing_progress():
        measured = latest(traces, src, dst, label, sent=sent, capacity=capacity, port=port, start=start, end=end)
    state, line = checked(measured, limits)
    print(line, flush=True)  # a full disk must not pass for a warning
    raise typer.Exit(int(state))


def diff(
    before: Annotated[str, typer.Argument(metavar="BEFORE", help=f"{_INPUTS}.")],
    after: Annotated[str, typer.Argument(metavar="AFTER", help="Another, of any of those kinds.")],
    json: Json = False,
    every_path: Annotated[bool, typer.Option("--all", help="Print every path, and not only the first five.")] = False,
    src: Src = None,
    dst: Dst = None,
    port: Port = None,
    label: Label = None,
) -> None:
    """Tell what changed between two measurements, and whether by more than the uncertainty."""
    from bwtrace.jobs.alarms.diff import compared
    from bwtrace.output import files
    from bwtrace.output.alarms.changes import as_dict
    from bwtrace.output.terminal.changes import print_changes
    from bwtrace.output.terminal.console import console
    from bwtrace.output.terminal.progress import showing_progress
    from bwtrace.runtime import ahead

    ahead.allow()
    with reporting_errors(f"{before} or {after}"):
        with showing_progress():
            found, warnings = compared(before, after, src, dst, port, label)
        warn(warnings)
        if json:
            print(files.as_json(as_dict(found, warnings)), end="")
        else:
            print_changes(found, console(), every_path)
