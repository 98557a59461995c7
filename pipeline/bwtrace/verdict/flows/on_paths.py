"""What a path's flows tell its judge, and what they take from its verdict."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import polars as pl

from bwtrace.estimators.own.tcp.drain import DRAIN
from bwtrace.estimators.own.tcp.port import FEWEST_SPANS
from bwtrace.tables.answer import HEADLINES, Answer
from bwtrace.tables.reason import Assumption, Reason, because
from bwtrace.tables.result import ONE_TIME, Bottleneck, PathResult
from bwtrace.tables.schemas import HOSTS
from bwtrace.verdict.claims import PLAIN, Claim, Explanation, one_link
from bwtrace.verdict.decide import CONTRADICTS, Verdict, decide

_MAIN_SHARE = 0.9  # of a path's bytes
_GAVE_WAY = {"others_gave_way": True, "others_kept_rate": False, "since_step": False}  # by the reason
_ASSUMED: dict[str, list[Assumption]] = {
    "estimate": ["no_even_traffic"],
    "bounds": ["no_bucket", "steady_rate"],
    "unknown": [],
}

# The flows of a group are one link's. So are the runs of probes on a path, and else each flow has its own.
_ARE_PROBES = pl.col("protocol").ne_missing("tcp") & pl.col("traffic").is_null() & ~pl.col("timing").is_in(ONE_TIME)
_LINK = pl.coalesce(
    -pl.col("group").cast(pl.Int64), pl.when(_ARE_PROBES).then(pl.min("row").over(*HOSTS, _ARE_PROBES)), "row"
)
CAPACITY = ("capacity_kind", "capacity_bps", "capacity_low_bps", "capacity_high_bps", "capacity_code")
_OF_PATH = {"judged": pl.Int64, "capacity_kind": pl.String} | dict.fromkeys(CAPACITY[1:-1], pl.Float64)
_OF_PATH |= {"policed_bps": pl.Float64, "tight_low_bps": pl.Float64, "others_gave_way": pl.Boolean}


def capacity_answer(kind: str, value: float | None, low: float | None, high: float | None, code: str | None) -> Answer:
    """From a flow's columns."""
    limits = {"value_bps": value, "low_bps": low, "high_bps": high}
    why, method = [Reason(code)] if code else [], DRAIN.name if kind != "unknown" else None
    return Answer(kind=kind, **limits, estimator=method, why=why, assumes=_ASSUMED[kind])  # type: ignore[arg-type]


def by_path(flows: pl.DataFrame) -> pl.DataFrame:
    """A row for each path, with the capacity of its main `link`, and whether it has several that are `apart`.

    That link `is_whole` if it carried nearly all of the path and nothing else, and `is_shared` if it carried more.
    """
    end, known = pl.col("start_s") + pl.col("duration_s"), pl.col("capacity_bps").is_not_null()
    links = (
        flows.lazy()
        .with_row_index("row")
        .group_by(*HOSTS, link=_LINK)
        .agg(
            pl.col(*CAPACITY, "timing").first(),
            pl.sum("bytes", "missed_bytes", "sent"),
            start=pl.min("start_s"),
            end=end.max(),
        )
        .with_columns(is_shared=pl.len().over("link") > 1)
        .sort("bytes", "link")
    )
    # Two links cannot be one if their rates differ, or if each was busy with its own flows at the same time.
    differ = (
        pl.col("capacity_low_bps").filter(known).max() > CONTRADICTS * pl.col("capacity_high_bps").filter(known).min()
    )
    busy = (pl.col("end") - pl.col("start")).filter(known).sum() > 1.5 * (
        pl.col("end").filter(known).max() - pl.col("start").filter(known).min()
    )
    is_main = pl.last("bytes") >= _MAIN_SHARE * pl.sum("bytes")
    return (
        links.group_by(HOSTS)
        .agg(
            pl.col("link", *CAPACITY, "timing").last(),
            pl.sum("bytes", "missed_bytes", "sent"),
            apart=(differ | busy).fill_null(False),
            links=known.sum(),
            slowest_bps=pl.min("capacity_bps"),
            fastest_bps=pl.max("capacity_bps"),
            is_whole=is_main
            & ~pl.last("is_shared")
            & ~(differ | busy).fill_null(False)
            & (pl.sum("sent") >= FEWEST_SPANS),
            is_shared=is_main & pl.last("is_shared"),
        )
        .collect(engine="in-memory")
    )


def path_capacity(path: Mapping[str, Any]) -> Answer:
    """From a row of `by_path`."""
    return capacity_answer(*(path[name] for name in CAPACITY))


def flows_explanation(path: Mapping[str, Any]) -> Explanation | None:
    """Where the flows show what the path's packets alone cannot: several links, or a rate that may be a share."""
    if path["capacity_code"] == "share_or_own_line" and not path["apart"]:
        least = Claim.of_answer("capacity", path_capacity(path))
        return Explanation(
            Bottleneck(why=list(least.why)), one_link(Claim("available", why=least.why), least), frozenset()
        )
    if not path["apart"]:
        return None
    why = because("flows_apart", links=path["links"], slowest_bps=path["slowest_bps"], fastest_bps=path["fastest_bps"])
    claims = tuple(Claim(metric, why=(why,)) for metric in HEADLINES)
    return Explanation(Bottleneck(why=[because("several_bottlenecks")]), claims, frozenset(), PLAIN)


def shared_link(path: Mapping[str, Any]) -> list[Claim]:
    """The capacity that a path's flows show together with those of others."""
    found = path_capacity(path)
    if path["apart"] or not (path["is_shared"] and found.value_bps):
        return []
    return [Claim.of_answer(metric, found) for metric in HEADLINES[1:]]


def from_flows(path: Mapping[str, Any]) -> Verdict:
    """For a path on which no method was run."""
    if found := flows_explanation(path):
        return decide([], [found])
    return _from_capacity(path_capacity(path))


@lru_cache(maxsize=64)
def _from_capacity(found: Answer) -> Verdict:
    why = because("flows_only")
    claims = Claim("available", why=(why,)), Claim.of_answer("capacity", found), Claim("tight_capacity", why=(why,))
    return decide([], [Explanation(Bottleneck(why=[why]), claims, PLAIN)])


def with_verdicts(flows: pl.DataFrame, paths: Sequence[tuple[Mapping[str, Any] | None, PathResult]]) -> pl.DataFrame:
    """Flows that are all of a path get its capacity, as every method and kind of bottleneck was weighed for that.

    They also get the columns of `_OF_PATH`, in which `judged` is that path's position.
    """
    rows = [
        (
            about["link"],
            k,
            *(getattr(path.capacity, key) for key in ("kind", "value_bps", "low_bps", "high_bps")),
            path.capacity.value_bps or path.capacity.low_bps if path.bottleneck.kind == "policer" else None,
            path.tight_capacity.low_bps,
            next((_GAVE_WAY[why.code] for why in path.available.why if why.code in _GAVE_WAY), None),
        )
        for k, (about, path) in enumerate(paths)
        if about and about["is_whole"]
    ]
    judged = pl.DataFrame(rows, pl.Schema({"link": pl.Int64, **_OF_PATH}), orient="row")
    flows = (
        flows.with_row_index("row").with_columns(link=_LINK).join(judged, on="link", how="left", maintain_order="left")
    )
    is_judged = pl.col("judged").is_not_null()
    own = (pl.when(is_judged).then(f"{name}_right").otherwise(name).alias(name) for name in CAPACITY[:-1])
    return flows.with_columns(own).drop("row", "link", "^.*_right$")
