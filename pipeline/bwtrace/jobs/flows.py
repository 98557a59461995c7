"""`bwtrace flows`: every flow of a trace, without the answers for whole paths."""

import os
from pathlib import Path
from typing import NamedTuple

import polars as pl

from bwtrace.estimators.registry import FEWEST
from bwtrace.jobs.analysis import answer_for, flows_in, staged
from bwtrace.jobs.flow_results import flow_causes, flows_table
from bwtrace.jobs.inputs import Traces
from bwtrace.jobs.steps import warn_caller
from bwtrace.output.sentences import clause
from bwtrace.tables.errors import UsageError
from bwtrace.tables.schemas import FLOWS
from bwtrace.tables.units import whole_number
from bwtrace.timing.selection import Selection
from bwtrace.verdict.causes.of_flows import with_causes
from bwtrace.verdict.flows.on_paths import by_path, with_verdicts
from bwtrace.verdict.flows.rows import judged_flows, worst_first
from bwtrace.verdict.hindrances import missed_by_capture

_MORE_IS_WORSE = ("packets", "bytes", "lost", "retransmitted", "duration_s", "rtt_s", "queue_s")


class Listing(NamedTuple):
    flows: pl.DataFrame
    unlisted: int
    warnings: list[str]


class Order(NamedTuple):
    """Which flows come first, and how many are wanted."""

    column: str | None
    reverse: bool
    top: int | None

    @classmethod
    def of(cls, sort: str | None, reverse: bool, top: int | None) -> "Order":
        """A column may be named without its unit."""
        names = {name.removesuffix("_s").removesuffix("_bps"): name for name in FLOWS.names} | {
            name: name for name in FLOWS.names
        }
        if sort is not None and not (
            isinstance(sort, str) and (column := names.get(sort.strip().lower().replace("-", "_")))
        ):
            raise UsageError(f"flows have no column {sort!r}; choose from {', '.join(FLOWS.names)}")
        return cls(
            None if sort is None else column,
            bool(reverse),
            None if top is None else whole_number(top, 1, 2**62, "the number of flows"),
        )

    def applied(self, flows: pl.DataFrame) -> pl.DataFrame:
        if self.column:
            descending = (self.column in _MORE_IS_WORSE) != self.reverse
            flows = flows.sort(self.column, descending=descending, nulls_last=True, maintain_order=True)
        elif self.reverse:
            flows = flows.reverse()
        return flows if self.top is None else flows.head(self.top)


def flows(
    trace: Traces,
    *,
    sent: Traces | None = None,
    sort: str | None = None,
    reverse: bool = False,
    top: int | None = None,
    src: str | None = None,
    dst: str | None = None,
    port: int | None = None,
    start: str | float | None = None,
    end: str | float | None = None,
) -> pl.DataFrame:
    """A trace's `flows` table: a row for each direction of each TCP connection and UDP stream that carried data.

    The trace may also be a dataset, or a folder that `analyze --out` wrote. The other arguments are as in `analyze`.

    Args:
        sort: A column, whose worst values come first. By default the slowest flows that had more to send do.
        reverse: Turn that order round.
        top: Only so many.

    Raises:
        InputError: The trace cannot be used. If it has a lesser fault, a `UserWarning` says which.
        UsageError: An argument makes no sense.
    """
    order = Order.of(sort, reverse, top)
    found = listed(trace, sent, src, dst, port, start, end)
    warn_caller(found.warnings)
    return order.applied(found.flows)


def listed(
    trace: Traces,
    sent: Traces | None,
    src: str | None,
    dst: str | None,
    port: int | None,
    start: str | float | None,
    end: str | float | None,
    explained: bool = True,
) -> Listing:
    """The same rows as `analyze` gives, with `cause_reason` only if `explained`. A path is judged only where that tells
    its flows' capacity."""
    if (folder := _folder(trace)) is not None:
        if sent or start is not None or end is not None:
            raise UsageError("stored flows can be chosen only by --src, --dst and --port")
        return _stored(folder, Selection(src, dst, port))
    warnings: list[str] = []
    store, paths, _ = flows_in(trace, sent, warnings, src, dst, port, start, end)
    seen, judged = judged_flows(store), []
    if (of_paths := by_path(seen.flows)).filter("is_whole").height:
        evidence = staged(paths(), None, of_paths.filter("is_whole"), only_those=True)
        judged = [(its.flows, answer_for(path, its, warnings, FEWEST)[0]) for path, its in evidence]
    found = worst_first(with_causes(with_verdicts(seen.flows, judged), seen.spells, store)[0])
    table = flows_table(found, flow_causes(found) if explained else None, [answer for _, answer in judged])
    missed_bytes, missing = int(found["missed_bytes"].sum()), (found["missed_bytes"] > 0).sum()
    for why in missed_by_capture(missed_bytes / max(int(found.filter(protocol="tcp")["bytes"].sum()), 1)):
        warnings.append(f"in {missing:,} of {found.height:,} flows, {clause(why)}")
    return Listing(table, store.unlisted, warnings)


def _folder(trace: Traces) -> Path | None:
    name = trace[0] if isinstance(trace, list | tuple) and len(trace) == 1 else trace
    return Path(name) if isinstance(name, str | os.PathLike) and os.path.isdir(name) else None  # noqa: PTH112


def _stored(folder: Path, wanted: Selection) -> Listing:
    from bwtrace.dataset import contents  # pydantic is slow to import

    found = wanted.paths(contents.flows(folder))
    if wanted.port is not None:
        found = found.filter(pl.any_horizontal(pl.col("src_port", "dst_port") == wanted.port))
    return Listing(worst_first(found), 0, [])
