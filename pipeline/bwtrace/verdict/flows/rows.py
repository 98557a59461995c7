"""bwtrace's verdict on every flow, as a table. Its reasons are codes."""

import polars as pl

from bwtrace.estimators.own.tcp.port import FEWEST_SPANS
from bwtrace.passes.flows.store import FlowStore
from bwtrace.read.captures.network import TCP, UDP
from bwtrace.tables.reason import because
from bwtrace.tables.result import CauseKind
from bwtrace.verdict.flows.alone import BUSY, DURATION_S, ONE_RATE, RATE, each_alone, mostly
from bwtrace.verdict.flows.groups import with_groups

_BRIEF = pl.col("packets") < FEWEST_SPANS
_GROUPED = pl.col("group").is_not_null()
_IS_TCP = pl.col("protocol").eq_missing(TCP)
_WAITED = (pl.col("standing_s") > BUSY * pl.col("active_s")) | pl.col("joint_busy").fill_null(False)
_OTHERS_BYTES = (pl.col("bytes") * _IS_TCP).sum().over("group") - pl.col("bytes")

# The first that holds decides.
_CAUSES: tuple[tuple[pl.Expr, CauseKind, str], ...] = (
    (~_IS_TCP, "unknown", because("not_tcp").code),
    (_BRIEF, "unknown", because("too_brief").code),
    (pl.col("deliveries") == 0, "unknown", because("one_time_only").code),
    (mostly("receiver"), "receiver", because("window_full").code),
    (mostly("application"), "application", because("nothing_to_send").code),
    (
        _WAITED & mostly("path", BUSY) & _GROUPED & (pl.col("bytes") / 2 < _OTHERS_BYTES),
        "rivals",
        because("queued_with_rivals").code,
    ),
    (_WAITED & mostly("path", BUSY), "link", because("kept_queue").code),
    (pl.lit(True), "unknown", because("no_cause_shows").code),
)


def judged_flows(store: FlowStore) -> pl.DataFrame:
    """The columns of `flows`, with `cause_code` and `capacity_code` for its reasons."""
    flows = _with_capacity(with_groups(*each_alone(store)))
    rule = pl.coalesce(pl.when(holds).then(k) for k, (holds, *_) in enumerate(_CAUSES))
    rows = flows.lazy().select(
        pl.col("src", "dst", "timing").cast(pl.String),
        pl.col(
            "src_port",
            "dst_port",
            "flow",
            "sent",
            "packets",
            "bytes",
            "lost",
            "retransmitted",
            "rtt_s",
            "queue_s",
            "^capacity_.*$",
        ),
        protocol=pl.col("protocol").replace_strict({TCP: "tcp", UDP: "udp"}, default=None),
        start_s="start_s",
        duration_s=DURATION_S,
        throughput_bps=pl.when(DURATION_S > 0, pl.col("timing") != "sender").then(RATE),
        cause=pl.lit(pl.Series([kind for _, kind, _ in _CAUSES])).gather(rule),
        cause_code=pl.lit(pl.Series([code for *_, code in _CAUSES])).gather(rule),
        group=pl.when(_GROUPED).then(pl.struct(a=-pl.sum("bytes").over("group"), b="group")).rank("dense"),
    )
    return rows.collect(engine="in-memory")


def _with_capacity(flows: pl.DataFrame) -> pl.DataFrame:
    """A group's flows get what they show together, or else what some of them show alike."""
    names = [each.meta.output_name() for each in ONE_RATE]
    joint = pl.col("joint_value_bps").is_not_null()
    is_share = pl.col("may_be_share") & ~joint
    flows = flows.with_columns(pl.when(~is_share).then(pl.col("value_bps", "high_bps")))
    if flows["group"].count():
        span_s = (pl.max("last_ns") - pl.min("first_ns")) / 1e9 + pl.max("queue_s").fill_null(0)
        carried = pl.max_horizontal(pl.max("carried_bps"), 0.9 * 8 * pl.sum("bytes") / span_s).alias("carried_bps")
        flows = flows.with_columns(
            pl.when(_GROUPED).then(each.over("group")).otherwise(name).alias(name)
            for name, each in zip([*names, "carried_bps"], [*ONE_RATE, carried], strict=True)
        ).with_columns(pl.when(joint).then(f"joint_{name}").otherwise(name).alias(name) for name in names)
    is_known = pl.col("value_bps").is_not_null()
    is_limited = (pl.col("carried_bps") > 0) & (~_BRIEF | _GROUPED)
    codes = [
        (is_known & _GROUPED, because("shown_by_group")),
        (~is_known & is_share, because("share_or_own_line")),
        (~is_known & pl.col("low_bps").is_not_null(), because("rate_changed")),
        (~is_known & is_limited, because("no_even_drain")),
        (~is_known & _BRIEF, because("too_brief")),
        (~is_known, because("seen_leaving")),
    ]
    return flows.with_columns(
        capacity_bps="value_bps",
        capacity_low_bps=pl.coalesce("low_bps", pl.when(is_limited).then("carried_bps")),
        capacity_high_bps="high_bps",
        capacity_code=pl.coalesce(pl.when(holds).then(pl.lit(why.code)) for holds, why in codes),
    ).with_columns(
        capacity_kind=pl.when(is_known)
        .then(pl.lit("estimate"))
        .when(pl.col("capacity_low_bps").is_not_null())
        .then(pl.lit("bounds"))
        .otherwise(pl.lit("unknown"))
    )


def worst_first(flows: pl.DataFrame) -> pl.DataFrame:
    """The slowest of those that had more to send; then of those that had not; then those too brief to tell."""
    rank = pl.when(_BRIEF).then(2).otherwise(pl.col("cause") == "application")
    return flows.sort(rank, "throughput_bps", "start_s", "flow", nulls_last=True)
