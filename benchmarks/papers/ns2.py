"""Runs a script in ns-2, either to its end or a stretch of time after another."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

Advance = Callable[[Sequence[str], float], list[str]]

_HALTED = "halted"


def _program() -> str:
    if program := shutil.which("ns"):
        return program
    raise SystemExit("this benchmark needs ns-2 (Debian's package ns2)")


def events(script: Sequence[str], seconds: float) -> pl.DataFrame:
    """The script finds the simulator in `$ns`, and traces its queues to `$out`."""
    lines = [
        "set ns [new Simulator]; set out [open out.tr w]",
        *script,
        f'$ns at {seconds} "$ns flush-trace; close $out; exit 0"; $ns run',
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "script.tcl").write_text("\n".join(lines))
        subprocess.run([_program(), "script.tcl"], cwd=folder, check=True)
        trace = pl.read_csv(Path(folder, "out.tr"), separator=" ", has_header=False, infer_schema=False)
    return trace.select(
        event=pl.nth(0),
        time_s=pl.nth(1).cast(pl.Float64),
        node=pl.nth(2).cast(pl.Int64),
        type=pl.nth(4),
        size=pl.nth(5).cast(pl.Int64),
        packet=pl.nth(11).cast(pl.Int64),
    )


@contextmanager
def stepped(script: Sequence[str]) -> Iterator[Advance]:
    """Gives a function that runs commands, lets the simulation go on until a time, and returns what it printed."""
    lines = [
        "set ns [new Simulator]; $ns use-scheduler Heap",  # the default one is slow with many events far ahead
        f"proc halt {{}} {{puts {_HALTED}; flush stdout; if {{[gets stdin line] < 0}} {{exit 0}}; uplevel #0 $line}}",
        *script,
        "$ns at 0 halt; $ns run",
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "script.tcl").write_text("\n".join(lines))
        pipe = subprocess.PIPE
        with subprocess.Popen([_program(), "script.tcl"], cwd=folder, stdin=pipe, stdout=pipe, text=True) as process:

            def printed() -> list[str]:
                found: list[str] = []
                for line in process.stdout or ():
                    if line.strip() == _HALTED:
                        return found
                    found.append(line.strip())
                raise RuntimeError(f"ns-2 ended early, with status {process.wait()}")

            def advance(commands: Sequence[str], until_s: float) -> list[str]:
                print(*commands, f"$ns at {until_s:.6f} halt", sep="; ", file=process.stdin, flush=True)
                return printed()

            printed()
            yield advance


def ftp(source: str, sink: str, size: int, start_s: float, window: int = 20) -> str:
    """An endless transfer between two nodes, in IP packets of this size."""
    return (
        f"set tcp [$ns create-connection TCP/Newreno ${source} TCPSink ${sink} 1]; "
        f"$tcp set packetSize_ {size - 40}; $tcp set window_ {window}; "
        f'$ns at {start_s} "[$tcp attach-app FTP] start"'
    )


def cbr(source: str, sink: str, size: int, start_s: float, rate_bps: float) -> str:
    """An endless even stream between two nodes."""
    return (
        f"set cbr [[$ns create-connection UDP ${source} Null ${sink} 1] attach-app Traffic/CBR]; "
        f'$cbr set packetSize_ {size}; $cbr set rate_ {rate_bps}; $ns at {start_s} "$cbr start"'
    )
