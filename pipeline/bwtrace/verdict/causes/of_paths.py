"""A path's cause and its periods, from those of its flows. Each flow has a say by its bytes."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Ints
from bwtrace.tables.reason import Reason, because
from bwtrace.tables.result import Cause, CauseKind, Period, Restraint
from bwtrace.tables.schemas import HOSTS
from bwtrace.tables.slices import Slices
from bwtrace.verdict.causes.evidence import Row, evidence
from bwtrace.verdict.causes.marks import Mark
from bwtrace.verdict.causes.of_flows import KINDS, beside_rivals
from bwtrace.verdict.causes.remedies import remedy

_RESTRAINTS: dict[Mark, Restraint] = dict.fromkeys(Mark, "sender")
_RESTRAINTS |= dict.fromkeys(
    (Mark.BUSY, Mark.LOSS, Mark.SOME_LOSS, Mark.LOSS_OR_POLICER, Mark.REPAIR, Mark.CUT), "path"
)
_RESTRAINTS |= {Mark.POLICED: "policer", Mark.WINDOW: "receiver", Mark.EMPTY: "application"}

_MOST, _SOME = 2 / 3, 1 / 5  # of the bytes
_SLIGHT = 0.01  # of the largest flow; a smaller one, such as a tool's control connection, has no say
_MOMENTS = 100  # of a path's time, at which its flows are asked
_SHORTEST_S = 0.05  # from one to the next
_STEADY = 5  # moments; a mark must lead among so many


def with_path_causes(flows: pl.DataFrame) -> pl.DataFrame:
    """With each flow's `path_cause`. The flows of one path are no rivals of that path."""
    if "others_adapt" not in flows:
        return flows.with_columns(path_cause="cause")
    span_s = (pl.col("start_s") + pl.col("duration_s")).max() - pl.min("start_s")
    own = flows.with_columns(
        own_bytes=pl.sum("bytes").over(*HOSTS, "group"), own_bps=(8 * pl.sum("bytes") / span_s).over(HOSTS)
    )
    alone = (pl.col("cause") == "rivals") & ~beside_rivals(pl.col("own_bytes"), pl.col("own_bps"))
    return own.with_columns(path_cause=pl.when(alone).then(pl.lit("link")).otherwise("cause"))


def path_cause(flows: Sequence[Row]) -> tuple[Cause, list[Reason]]:
    """With what to do about it. The largest flow that has a cause gives its evidence."""
    if not flows:
        return Cause("unknown", why=[because("no_data")]), []
    weights, largest = Counter[CauseKind](), dict[CauseKind, Row]()
    for flow in sorted(flows, key=lambda flow: flow["bytes"]):
        weights[flow["path_cause"]] += flow["bytes"]
        largest[flow["path_cause"]] = flow
    main = [
        kind for k, (kind, weight) in enumerate(weights.most_common()) if not k or weight >= _SOME * weights.total()
    ]
    whys = [evidence(largest[kind], kind) for kind in main]
    remedies = [found for kind, why in zip(main, whys, strict=True) if (found := remedy(largest[kind], why[0]))]
    counts = Counter(flow["path_cause"] for flow in flows if flow["is_long"] or flow["path_cause"] in main)
    if weights[main[0]] < _MOST * weights.total():
        return Cause("unknown", why=[because("causes_differ", counts=dict(counts.most_common()))]), remedies
    if main[0] != "unknown" and largest[main[0]]["bytes"] < _MOST * weights[main[0]]:
        whys[0].append(because("of_largest_flow", flows=counts[main[0]]))
    return Cause(main[0], why=whys[0]), remedies


def path_periods(flows: pl.DataFrame, spells: pl.DataFrame) -> dict[tuple[str, str], list[Period]]:
    """Of the paths that have a flow whose cause shows, or that is long enough for one. While a path has no flow, its
    application has nothing to send."""
    counts = pl.col("bytes") > _SLIGHT * pl.max("bytes").over(HOSTS)
    told = flows.filter(counts, pl.col("mark").is_not_null(), (pl.col("cause") != "unknown") | pl.col("is_long"))
    if told.is_empty():
        return {}
    rows = spells.select("number", "end_ns", "time_s", "mark").join(
        told.select("number", "bytes", path=pl.min("number").over(HOSTS)), on="number"
    )
    rows = rows.sort("path", maintain_order=True)
    paths, end_s = Slices.of_runs(rows["path"].to_numpy()), rows["end_ns"].to_numpy() / 1e9
    start_s = end_s - rows["time_s"].to_numpy()
    began_s = paths.min(start_s)
    length_s = (paths.max(end_s) - began_s).clip(1e-6)
    moments = Slices.of_counts((length_s // _SHORTEST_S).clip(1, _MOMENTS).astype(np.int64))
    step_s = length_s / moments.counts
    first, last = (
        paths.spread(moments.starts) + np.rint((each - paths.spread(began_s)) / paths.spread(step_s)).astype(np.int64)
        for each in (start_s, end_s)
    )
    size, mark, weight = len(Mark) * (moments.edges[-1] + 1), rows["mark"].to_numpy(), rows["bytes"].to_numpy()
    votes = np.bincount(len(Mark) * first + mark, weight, size) - np.bincount(len(Mark) * last + mark, weight, size)
    votes = votes.reshape(-1, len(Mark)).cumsum(axis=0)[:-1]
    main = _steadied(np.where(votes.any(axis=1), votes.argmax(axis=1), Mark.EMPTY), moments)

    starts = np.flatnonzero(moments.is_first | (main != np.roll(main, 1)))
    path = moments.part_of(starts)
    times_s = (began_s[path] + (k - moments.starts[path]) * step_s[path] for k in (starts, [*starts[1:], len(main)]))
    hosts = {number: (src, dst) for number, src, dst in told.select("number", *HOSTS).iter_rows()}
    found, numbers = defaultdict[tuple[str, str], list[Period]](list), paths.first(rows["path"].to_numpy(), 0)[path]
    for number, its, start, end in zip(*(each.tolist() for each in (numbers, main[starts], *times_s)), strict=True):
        periods, by, cause = found[hosts[number]], _RESTRAINTS[its], KINDS[its]
        if periods and (periods[-1].by, periods[-1].cause) == (by, cause):
            start = periods.pop().start_s
        periods.append(Period(start, end, by, cause))
    return found


def _steadied(marks: Ints, moments: Slices) -> Ints:
    """Each moment gets the commonest mark around it."""
    rows, counts = np.arange(len(marks)), np.zeros((len(marks), len(Mark)), np.int8)
    lowest, highest = moments.spread(moments.starts), moments.spread(moments.edges[1:] - 1)
    for step in range(-(_STEADY // 2), _STEADY // 2 + 1):
        counts[rows, marks[(rows + step).clip(lowest, highest)]] += 1
    return np.asarray(counts.argmax(axis=1))
