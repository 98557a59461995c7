"""`bwtrace flows`."""

from pathlib import Path
from typing import Annotated

import typer

from bwtrace.cli.common import Dst, End, Json, Port, Sent, Src, Start, reporting_errors, tell, warn


def flows(
    traces: Annotated[
        list[str], typer.Argument(metavar="TRACE...", help="A capture, a log or a dataset; - for stdin.")
    ],
    sent: Sent = None,
    sort: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Such as rtt, queue, lost or bytes. The worst come first.")
    ] = None,
    reverse: Annotated[bool, typer.Option("--reverse", help="Turn the order round.")] = False,
    top: Annotated[
        int | None, typer.Option(metavar="N", help="Only the first N. A terminal shows 20 without it.")
    ] = None,
    json: Json = False,
    out: Annotated[
        Path | None, typer.Option("-o", "--out", metavar="FILE", help="Write a .parquet, .csv or .json file.")
    ] = None,
    src: Src = None,
    dst: Dst = None,
    port: Port = None,
    start: Start = None,
    end: End = None,
) -> None:
    """List every TCP connection and UDP stream, with what held it back."""
    from bwtrace.jobs import flows as job
    from bwtrace.output import files, flow_files
    from bwtrace.output.terminal.console import console
    from bwtrace.output.terminal.flows import print_flows
    from bwtrace.output.terminal.progress import showing_progress
    from bwtrace.runtime import ahead

    ahead.allow()
    with reporting_errors(traces[0]):
        order, write = job.Order.of(sort, reverse, top), out and flow_files.writer_for(out)
        if out:
            files.protect([*traces, *(sent or [])], out)
        with showing_progress():
            found = job.listed(traces, sent, src, dst, port, start, end, bool(out or json or sort))
        warn(found.warnings)
        chosen = order.applied(found.flows)
        if write:
            write(chosen, found.unlisted, found.warnings)
            tell(f"wrote {chosen.height:,} flows to {out}")
        if json:
            print(flow_files.as_json(chosen, found.unlisted, found.warnings), end="")
        elif not out:
            print_flows(found.flows, chosen, found.unlisted, console(), limited=top is None)
