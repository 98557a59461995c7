"""`bwtrace probe` and `listen`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bwtrace.cli.common import All, Capacity, Json, Plugins, deliver, reporting_errors, tell, warn
from bwtrace.tables.errors import UsageError
from bwtrace.tables.units import parse_bytes, parse_rate, parse_time

if TYPE_CHECKING:
    from bwtrace.tables.result import Result

DEFAULT_PORT = 8620  # STAMP's own, 862, needs root to listen on
_LEAST_BUDGET, _LEAST_RATE = 200_000, 100e3

Port = Annotated[int, typer.Option("--port", metavar="PORT", min=1, max=65535, help="UDP port; routers use 862.")]


def _need_linux(command: str) -> None:
    """The sockets' options, the clocks and the pacer's calls are Linux's."""
    if not sys.platform.startswith("linux"):
        tell(f"{command} runs only on Linux; here, send with iperf3 -u, record with tcpdump, and analyze the capture")
        raise typer.Exit(1)


def probe(
    host: Annotated[str, typer.Argument(metavar="HOST", help="Where `bwtrace listen` or a STAMP reflector runs.")],
    port: Port = DEFAULT_PORT,
    method: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="A search that `bwtrace searches` lists, such as pathload, or a fixed pattern (sweep, stream, "
            "pairs, two-spacings, back-to-back, pairs-at-capacity, chirps).",
        ),
    ] = "bwtrace",
    parameter: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Set a parameter of the search; may be repeated.")
    ] = None,
    plugin: Plugins = None,
    budget: Annotated[str, typer.Option(metavar="BYTES", help="The most to send for one answer.")] = "4MB",
    max_rate: Annotated[str, typer.Option(metavar="RATE", help="The fastest that any train is sent.")] = "1G",
    every: Annotated[
        str | None, typer.Option(metavar="TIME", help="Measure again at this period, until Ctrl-C.")
    ] = None,
    count: Annotated[int | None, typer.Option(metavar="N", min=1, help="With --every, stop after N answers.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "-o", "--out", metavar="DIR", help="Keep the result and its probes; with --every, add to a dataset."
        ),
    ] = None,
    capacity: Capacity = None,
    json: Json = False,
    in_full: All = False,
) -> None:
    """Measure the path to a host."""
    _need_linux("probe")
    from contextlib import closing
    from dataclasses import replace
    from itertools import islice

    from bwtrace.jobs import probe as job
    from bwtrace.jobs.plugin_files import defined_in
    from bwtrace.jobs.record import given
    from bwtrace.probing.live.path import Limits, LivePath
    from bwtrace.runtime.process import interrupt_once

    interrupt_once()
    with reporting_errors():
        how = job.probing(method, parameter or (), defined_in(plugin or ())[1])
        limits, capacity_bps = (
            Limits(parse_bytes(budget), parse_rate(max_rate)),
            parse_rate(capacity) if capacity else None,
        )
        every_s = None if every is None else parse_time(every)
        if every_s == 0 or (count and not every_s):
            raise UsageError("--count needs --every, and --every a time above zero")
        if limits.budget_bytes < _LEAST_BUDGET or limits.max_rate_bps < _LEAST_RATE:
            raise UsageError("a measurement needs a budget of 200kB and a rate of 100k at least")
        options = {"host": host, "port": port, "method": method, "budget": limits.budget_bytes}
        options |= {"max_rate": limits.max_rate_bps, "every": every_s, "capacity": capacity_bps}
        options |= {"parameter": [f"{name}={value}" for name, value in how.parameters.items()]}
        with closing(LivePath(host.strip("[]"), port, limits)) as path:
            tell(f"probing {path.name}")
            for result in islice(job.measurements(path, how, capacity_bps, every_s), count):
                result = replace(result, options=given(options))
                warn(result.warnings)
                if every_s:
                    _report_period(result, json, out, host)
                else:
                    deliver(result, json, out, in_full or method != "bwtrace")


def _report_period(result: "Result", as_json: bool, out: Path | None, host: str) -> None:
    import json
    import time

    from bwtrace.dataset.folder import append_result
    from bwtrace.output import wording

    if out and result.paths:
        append_result(out, result, host)
    if as_json:
        print(json.dumps(result.to_dict()), flush=True)
    for path in [] if as_json else result.paths:
        print(
            wording.moment(int(time.time())),
            wording.value(path.available),
            wording.certainty(path.available),
            sep="  ",
            flush=True,
        )


def searches() -> None:
    """List the searches, with their parameters."""
    from bwtrace.output.terminal.console import console, print_table
    from bwtrace.probing.registry import known

    print_table(console(), ((each.name, each.defaults()) for each in known()), ("Name", "Parameters"), indent=0)


def listen(
    port: Port = DEFAULT_PORT,
    bind: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Listen only on this address.")] = None,
    allow: Annotated[
        list[str] | None, typer.Option(metavar="NETWORK", help="Answer only this address or network; may be repeated.")
    ] = None,
) -> None:
    """Answer `bwtrace probe`, and STAMP and TWAMP Light senders, until Ctrl-C."""
    _need_linux("listen")
    from contextlib import suppress

    from bwtrace.probing.live.listener import Listener, networks

    with reporting_errors(), suppress(KeyboardInterrupt):
        listener = Listener(bind, port, networks(allow or []))
        tell(f"listening on {bind or 'every address'}, UDP port {port}")
        listener.serve()
