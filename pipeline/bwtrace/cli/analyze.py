"""`bwtrace analyze`, `packets` and `estimators`."""

from pathlib import Path
from typing import Annotated

import typer

from bwtrace.cli.common import (
    All,
    Capacity,
    Dst,
    End,
    Estimators,
    Json,
    Port,
    Sent,
    Src,
    Start,
    Window,
    deliver,
    reporting_errors,
    tell,
    warn,
)


def analyze(
    traces: Annotated[
        list[str],
        typer.Argument(metavar="TRACE...", help="The receiver's capture, a log or a table of probes; - for stdin."),
    ],
    sent: Sent = None,
    json: Json = False,
    in_full: All = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the result, a report and every table here.")
    ] = None,
    estimator: Estimators = None,
    capacity: Capacity = None,
    window: Window = None,
    src: Src = None,
    dst: Dst = None,
    port: Port = None,
    start: Start = None,
    end: End = None,
    packet_size: Annotated[
        int | None, typer.Option(metavar="BYTES", help="The probes' IP size, for a log that lacks it, as owping's.")
    ] = None,
) -> None:
    """Tell how much bandwidth each path in a trace has, and how sure that is."""
    from bwtrace.jobs import analysis
    from bwtrace.output import files
    from bwtrace.output.saved import result_files
    from bwtrace.output.terminal.progress import showing_progress
    from bwtrace.runtime import ahead

    ahead.allow()
    with reporting_errors(traces[0]):
        if out:
            files.protect(
                [*traces, *(Path(name, "probes.parquet") for name in traces), *(sent or [])], *result_files(out)
            )
        with showing_progress():
            result = analysis.analyze(
                traces,
                sent=sent,
                estimators=estimator or (),
                capacity=capacity,
                window=window,
                src=src,
                dst=dst,
                port=port,
                start=start,
                end=end,
                packet_size=packet_size,
            )
        warn(result.warnings)
        deliver(result, json, out, in_full or bool(estimator))


def packets(
    trace: Annotated[str, typer.Argument(metavar="TRACE", help="A pcap or pcapng file; - for stdin.")],
    out: Annotated[Path, typer.Option("-o", "--out", metavar="FILE", help="The Parquet file to write.")],
) -> None:
    """Write a capture's packets table as Parquet."""
    from bwtrace.output import files
    from bwtrace.output.terminal.progress import showing_progress
    from bwtrace.read.formats import read_packets

    with reporting_errors(trace):
        files.protect([trace], out)
        warnings: list[str] = []
        with showing_progress():
            table = read_packets(trace, warnings)
            files.write_table(table, out)
        warn(warnings)
        tell(f"wrote {table.height:,} packets to {out}")


def estimators() -> None:
    """List the methods, with what each measures and the probes that it needs."""
    from bwtrace.estimators.registry import known
    from bwtrace.output.terminal.console import console, print_table

    rows = ((e.name, ", ".join(e.metrics).replace("_", " "), e.needs) for e in known())
    print_table(console(), rows, ("Name", "Measures", "Needs"), indent=0)
