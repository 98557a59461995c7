"""The `bwtrace` command. Each command imports what it needs when it runs, so that help is instant."""

import io
import sys
from typing import Annotated

import typer

from bwtrace.cli import alarms, analyze, batch, datasets, flows, leaving, model, probe, replay
from bwtrace.cli.examples import examples
from bwtrace.runtime import process
from bwtrace.runtime.progress import always_give_notices
from bwtrace.tables.release import VERSION

app = typer.Typer(
    no_args_is_help=True,
    epilog=examples("bwtrace"),
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (
    analyze.analyze,
    flows.flows,
    alarms.check,
    alarms.diff,
    analyze.packets,
    analyze.estimators,
    probe.searches,
    replay.replay,
    model.simulate,
    model.predict,
    batch.compare,
    batch.batch,
    datasets.export,
    datasets.report,
    probe.probe,
    probe.listen,
):
    summary = (command.__doc__ or "").partition("\n")[0]  # or the list of commands cuts it short
    kind = alarms.PluginCommand if command is alarms.check else None
    app.command(cls=kind, short_help=summary, epilog=examples(command.__name__))(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bwtrace {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """How much bandwidth a network path has, from packet traces."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal without Unicode still gets the numbers
    process.tune()
    if sys.argv[1:2] != ["check"]:  # Icinga takes standard error for a part of the plug-in's line
        always_give_notices()
    try:
        app(prog_name="bwtrace")
    except SystemExit as end:
        if isinstance(end.code, int):
            leaving.leave(end.code)
        raise
    except OSError as problem:  # every file that a command writes reports its own
        if problem.errno not in leaving.NO_ROOM:
            raise
        leaving.report_lost_output(problem)
        leaving.leave(1, flush=False)
