"""`bwtrace replay`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from bwtrace.cli.common import Capacity, Json, Sent, reporting_errors, tell, warn
from bwtrace.tables.errors import UsageError
from bwtrace.tables.units import parse_rate


def replay(
    trace: Annotated[str, typer.Argument(metavar="TRACE", help="What `analyze` reads; - for stdin.")],
    delay: Annotated[str, typer.Option(metavar="TIME,...", help="The card's delay, such as 500us; or several.")],
    sent: Sent = None,
    model: Annotated[
        Literal["timer", "restart", "frames", "rate", "adaptive"],
        typer.Option(
            help="timer: the first packet starts it. restart: every packet does. frames: the timer or a count. "
            "rate: a fixed beat. adaptive: up to the delay, with the load."
        ),
    ] = "timer",
    frames: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=2**31, help="Also interrupt once N packets wait; the frames model uses 8."
        ),
    ] = None,
    limit: Annotated[
        str | None, typer.Option(metavar="TIME", help="The restart model's longest wait; four delays if not given.")
    ] = None,
    side: Annotated[Literal["receiver", "sender", "both"], typer.Option(help="Whose card.")] = "receiver",
    out: Annotated[
        Path | None, typer.Option("-o", "--out", metavar="FILE", help="Write a .pcap capture or .parquet probes.")
    ] = None,
    capacity: Capacity = None,
    json: Json = False,
) -> None:
    """Show a trace as it would have looked behind a card that coalesces interrupts.

    Without -o, print each method's answer at each delay.
    """
    from bwtrace.jobs import replay as job
    from bwtrace.output import files
    from bwtrace.output.terminal import delay_table, progress
    from bwtrace.output.terminal.console import console
    from bwtrace.stages.replay import SENDER_CAVEAT

    with reporting_errors(trace):
        cards = [job.card_of(each, model, frames, limit) for each in delay.split(",")]
        if out and (len(cards) > 1 or json):
            raise UsageError("-o takes one delay and no --json; leave it out to compare delays")
        warnings = [] if side == "receiver" else [SENDER_CAVEAT]
        if out:
            with progress.showing_progress():
                count = job.write_replay(trace, sent or [], cards[0], side, out, warnings)
            warn(warnings)
            tell(f"wrote {count:,} packets to {out}")
            return
        capacity_bps = parse_rate(capacity) if capacity else None
        with progress.showing_progress():
            paths = job.load_paths(trace, sent, warnings)
            runs = job.against_delay(paths, cards, side, capacity_bps, trace, warnings)
        warn(warnings)
        if json:
            print(files.as_json(delay_table.as_dict(cards, side, runs, warnings)), end="")
        else:
            delay_table.print_delays(cards, runs, console())
