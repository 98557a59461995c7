"""Each flow's cause, which is the one whose marks fill most of its time, and the figures that show it."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bwtrace.estimators.own.tcp.port import FEWEST_SPANS
from bwtrace.estimators.own.tokens import FEWEST_LOSSES
from bwtrace.passes.flows.store import FlowStore
from bwtrace.stages.flows.spells import JITTER_S
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.result import LEAVING, CauseKind
from bwtrace.tables.slices import Slices
from bwtrace.verdict.causes.marks import Mark, marks
from bwtrace.verdict.causes.policed import policed_bps

KINDS: dict[Mark, CauseKind] = dict.fromkeys(Mark, "unknown")
KINDS |= {Mark.BUSY: "link", Mark.LOSS: "loss", Mark.POLICED: "policer", Mark.WINDOW: "receiver"}
KINDS |= {Mark.CEILING: "sender", Mark.EMPTY: "application", Mark.REPAIR: "loss"}

# Whether other transfers took much of the link, if the flow or its path got the `own` bytes of its group's.
_GROUP_BYTES = (
    (
        pl.col("bytes")
        * ((pl.col("protocol") == "tcp") | pl.col("traffic").ne_missing("RTP") & pl.col("traffic").is_not_null())
    )
    .sum()
    .over("group")
)
_OWN_SHARE, _SHARE_OF_LINE = 2 / 3, 0.6

_FEWEST_CUTS = 4  # spells with losses; fewer may be one accident
_FOLLOWS = 0.4  # by how much of a change in its window a flow's rate changes, beside others that adapt
_LEAST_CHANGE = 0.08  # of a window; smaller ones are noise
_OVERFLOW = 0.1  # of the segments; a queue that drops so many drops any other traffic too
_FEWEST_SPELLS = 6


def beside_rivals(own_bytes: pl.Expr, own_bps: pl.Expr) -> pl.Expr:
    """Whether flows that adapt took much of a busy link: those of its group, or others outside the capture."""
    seen = pl.col("group").is_not_null() & (own_bytes < _OWN_SHARE * _GROUP_BYTES)
    unseen = pl.coalesce("others_gave_way", "others_adapt") & (
        own_bps < _SHARE_OF_LINE * pl.max_horizontal("capacity_low_bps", "tight_low_bps")
    )
    return (seen | unseen).fill_null(False)


def with_causes(flows: pl.DataFrame, spells: pl.DataFrame, store: FlowStore) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The flows with their `cause`, their main `mark` and its figures; and the spells with their marks."""
    if spells.is_empty():
        unknown = flows.with_columns(cause=pl.lit("unknown"), mark=pl.lit(None, pl.Int8))
        return unknown, spells.with_columns(mark=pl.lit(0, pl.Int8))
    (mark, is_busy), parts = marks(spells), Slices.of_runs(spells["number"].to_numpy())
    about = spells.select("number")[parts.starts].join(flows, on="number", how="left", maintain_order="left")
    mark, rate_bps = _with_policers(mark, spells, parts, about, store)
    found = _figures(mark, spells.with_columns(busy=is_busy), parts) | {"policed_bps": rate_bps}
    flows = flows.drop("policed_bps").join(
        pl.DataFrame(found, nan_to_null=True), on="number", how="left", maintain_order="left"
    )
    kind = pl.lit(pl.Series(list(KINDS.values()))).gather("mark")
    rivals = (pl.col("mark") == Mark.BUSY) & beside_rivals(pl.col("bytes"), pl.col("queued_bps"))
    shows = (pl.col("packets") >= FEWEST_SPANS) | (pl.col("mark") == Mark.EMPTY) & (pl.col("thought_s") > 1 / 2)
    shows &= (pl.col("protocol") == "tcp") | (pl.col("timing") != LEAVING)  # a stream ignores what it meets
    cause = pl.when(shows, pl.col("share") > 1 / 2).then(pl.when(rivals).then(pl.lit("rivals")).otherwise(kind))
    spun = pl.when(pl.col("spin_queue_s") > JITTER_S + pl.col("rtt_s") / 4, pl.col("delay_s").is_null()).then(
        pl.lit("link")
    )
    return flows.with_columns(cause=pl.coalesce(spun, cause, pl.lit("unknown"))), spells.with_columns(mark=mark)


def _with_policers(
    mark: Ints, spells: pl.DataFrame, parts: Slices, flows: pl.DataFrame, store: FlowStore
) -> tuple[Ints, Floats]:
    """With each flow's policed rate, or NaN. A sender that has learned that rate paces itself, and loses little.

    A flow that is all of a path has that path's verdict.
    """
    time_s, lost = spells["time_s"].to_numpy(), spells["lost"].to_numpy()
    by_loss = np.isin(mark, (Mark.LOSS, Mark.SOME_LOSS, Mark.LOSS_OR_POLICER, Mark.REPAIR))
    after_loss = (parts.running_sum(lost) > 0) & ~np.isin(mark, (Mark.WINDOW, Mark.EMPTY))
    rate_bps = flows["policed_bps"].to_numpy(writable=True)
    asked = np.isnan(rate_bps) & (parts.sum(time_s * by_loss) > parts.sum(time_s) / 10)
    rate_bps[asked] = policed_bps(store, flows["number"].to_numpy()[asked])
    stood = spells["standing_s"].to_numpy() > time_s / 2
    mark = np.where((mark == Mark.LOSS) & parts.spread(parts.sum(lost) < FEWEST_LOSSES), Mark.LOSS_OR_POLICER, mark)
    mark = np.where(by_loss & (mark != Mark.REPAIR) & parts.spread(parts.sum(lost > 0) < _FEWEST_CUTS), Mark.NONE, mark)
    return np.where(after_loss & ~stood & parts.spread(rate_bps > 0), Mark.POLICED, mark).astype(np.int8), rate_bps


def _figures(mark: Ints, spells: pl.DataFrame, parts: Slices) -> dict[str, NDArray[Any]]:
    """Of the spells that have their flow's main mark."""
    s = {column.name: column.to_numpy() for column in spells}
    slot = parts.spread(len(Mark) * np.arange(len(parts))) + mark
    seconds = np.bincount(slot, s["time_s"], len(Mark) * len(parts)).reshape(len(parts), -1)
    main, second = np.argsort(-seconds, axis=1, kind="stable")[:, :2].T
    own, whole_s = mark == parts.spread(main), seconds.sum(axis=1).clip(1e-9)

    def total(name: str) -> Floats:
        return parts.sum(s[name] * own)

    def mean(name: str) -> Floats:
        return np.asarray(parts.sum(s[name] * s["time_s"] * own) / time_s)

    time_s, drained = total("time_s").clip(1e-9), parts.sum(s["drained_bits"])
    is_shown = drained > FEWEST_SPANS * parts.first(s["packet_bits"])
    return {
        "number": parts.first(s["number"], 0),
        "mark": main.astype(np.int8),
        "share": time_s / whole_s,
        "next_mark": second.astype(np.int8),
        "next_share": seconds[np.arange(len(parts)), second] / whole_s,
        "busy": parts.sum(s["time_s"] * s["busy"]) / whole_s,
        "rate_bps": total("bits") / time_s,
        "burst_bps": np.where(is_shown, drained / parts.sum(s["drained_s"]).clip(1e-9), np.nan),
        "delay_s": np.where(total("deliveries") > 0, mean("delay_s"), np.nan),
        "flight_bytes": mean("flight_bytes"),
        "loss": total("lost") / total("segments").clip(1),
        **{name: total(name) for name in ("marks", "closings", "requests")},
        **{name: total(f"{name}_s") / time_s for name in ("asked", "clocked")},
        "thought_s": parts.max(s["thought_s"] * own),
        "rest_s": parts.max(s["longest_empty_s"] * own),
        **_in_queue(s, mark == Mark.BUSY, parts),
    }


def _in_queue(s: dict[str, NDArray[Any]], busy: Bools, parts: Slices) -> dict[str, NDArray[Any]]:
    """The usual rate in a standing queue. A larger window only lengthens that, unless other flows give way to it."""
    used = busy & (s["least_delay_s"] > JITTER_S) & (s["bits"] > 0) & (s["time_s"] > s["rtt_s"] + s["delay_s"])
    used &= ~parts.is_first & (s["lost"] < _OVERFLOW * s["segments"])
    rate = np.log(np.where(used, s["bits"] / s["time_s"].clip(1e-9), 1))
    window = rate + np.log(np.where(used, s["rtt_s"] + s["delay_s"], 1))
    count = parts.sum(used)
    window = (window - parts.spread(parts.sum(window) / count.clip(1))) * used
    spread = parts.sum(window**2) + count * _LEAST_CHANGE**2
    return {
        "queued_bps": np.exp(parts.among(np.flatnonzero(used)).quantile(rate[used], 1 / 2)),
        "others_adapt": (count >= _FEWEST_SPELLS) & (parts.sum(window * rate) > _FOLLOWS * spread),
    }
