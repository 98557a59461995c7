"""The pipeline's first steps one at a time, for a notebook."""

from warnings import warn

import polars as pl

from bwtrace.estimators.registry import FEWEST
from bwtrace.estimators.users.public import Evidence
from bwtrace.jobs.analysis import flows_in, given_rate, result_of
from bwtrace.jobs.inputs import Traces, one_file
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.read import formats
from bwtrace.read.source import FileName
from bwtrace.tables.errors import UsageError
from bwtrace.tables.schemas import TABLES

_MAIN_SHARE = 0.9  # of the bytes; the other paths are then its replies and a tool's messages


def warn_caller(problems: list[str]) -> None:
    """From a public function that returns a table, which has no place for warnings."""
    for problem in problems:
        warn(problem, stacklevel=3)


def read_packets(capture: FileName) -> pl.DataFrame:
    """A capture's `packets` table, with a row for each frame.

    Args:
        capture: A pcap or pcapng file, plain or compressed. `-` is stdin.

    Raises:
        InputError: The file cannot be used. If a part of it can, a `UserWarning` says which.
        UsageError: The argument is no file.
    """
    problems: list[str] = []
    packets = formats.read_packets(one_file(capture), problems).whole()
    warn_caller(problems)
    return packets


def read_probes(
    trace: Traces,
    sent: Traces | None = None,
    *,
    src: str | None = None,
    dst: str | None = None,
    port: int | None = None,
    start: str | float | None = None,
    end: str | float | None = None,
    packet_size: int | None = None,
) -> pl.DataFrame:
    """A trace's `probes` table, with a row for each packet sent. Its arguments and its `path` are as in `analyze`.

    Raises:
        InputError: The trace cannot be used. If it has a lesser fault, a `UserWarning` says which.
        UsageError: An argument makes no sense.
    """
    problems: list[str] = []
    store, paths, _ = flows_in(trace, sent, problems, src, dst, port, start, end, packet_size)
    probes = result_of(paths(), problems, methods=FEWEST, store=store).tables[
        "probes"
    ]  # the answers put the paths in order
    warn_caller(problems)
    return probes


def stage(probes: Traces, *, capacity: str | float | None = None) -> Evidence:
    """Run the stages on one path: cut its probes into trains, and find their dispersions, trends and curves.

    Args:
        probes: One path's probes, or anything else that `analyze` takes. Replies and a tool's own messages may be
            among them, if the path has nine tenths of the bytes.
        capacity: The tight link's, for a method that needs it.

    Raises:
        InputError: The probes cannot be used.
        UsageError: They are not of one path.
    """
    problems: list[str] = []
    capacity_bps, paths = given_rate(capacity), flows_in(probes, None, problems)[1]()
    loads = [path.probes.sum(pl.col("size").cast(pl.Int64)) for path in paths]
    if not paths or max(loads) < _MAIN_SHARE * sum(loads):
        raise UsageError(f"`stage` takes one path, and these are of {len(paths)}; choose one, as by .filter(path=0)")
    main = paths[loads.index(max(loads))]
    staged = PathEvidence.of(main.probes, main.adaptive, capacity_bps)
    tables = {name: table.whole() for name, table in staged.complete._asdict().items()} | {"timeline": staged.timeline}
    warn_caller(problems)
    conformed = {table.name: table.conform(tables[table.name]) for table in TABLES if table.name in tables}
    return Evidence(**conformed, capacity_bps=capacity_bps)
