"""bwtrace's verdict on every flow, as a table. Its reasons are codes."""

import polars as pl

from bwtrace.estimators.own.tcp.port import FEWEST_SPANS
from bwtrace.passes.flows.store import FlowStore
from bwtrace.read.captures.network import IP_ESP, TCP, UDP
from bwtrace.tables.reason import because
from bwtrace.tables.result import COUNTED, LEAVING, ONE_TIME
from bwtrace.timing.udp.rtp import LATE_FRAME_S, RTP_CLOCK
from bwtrace.verdict.flows.alone import DURATION_S, ONE_RATE, RATE, Seen, each_alone
from bwtrace.verdict.flows.groups import with_groups

PROTOCOLS = {TCP: "tcp", UDP: "udp", IP_ESP: "esp"}

_BRIEF = pl.col("packets") < FEWEST_SPANS
_QUEUE_S = pl.coalesce("queue_s", pl.when(traffic="QUIC").then(pl.col("top_ping_ns") / 1e9))
_IS_TCP = pl.col("protocol").eq_missing(TCP)  # whose copies show what arrived, wherever it is seen
_GROUPED = pl.col("group").is_not_null()


def judged_flows(store: FlowStore) -> Seen:
    """Its flows have the columns of `flows` but for the causes, with `capacity_code` for a reason."""
    seen, crossings = each_alone(store)
    flows = _with_capacity(with_groups(seen.flows, crossings))
    rows = flows.lazy().select(
        pl.col("src", "dst", "timing", "traffic").cast(pl.String),
        pl.col(
            "number",
            "src_port",
            "dst_port",
            "flow",
            "sent",
            "packets",
            "bytes",
            "missed_bytes",
            "lost",
            "retransmitted",
            "rtt_s",
            "^capacity_.*$",
        ),
        protocol=pl.col("protocol").replace_strict(PROTOCOLS, default=None),
        queue_s=pl.when((pl.col("timing") != RTP_CLOCK) | (_QUEUE_S > 2 * LATE_FRAME_S)).then(_QUEUE_S),
        start_s="start_s",
        duration_s=DURATION_S,
        throughput_bps=pl.when((pl.col("timing") != LEAVING) | _IS_TCP).then(RATE),
        spin_queue_s=pl.when(traffic="QUIC").then(pl.col("ping_ns") / 1e9),
        loss_known=(pl.col("lost") > 0)
        | ~pl.col("timing").is_in(ONE_TIME)
        | _IS_TCP
        | ((pl.col("timing") == "none") & pl.col("traffic").is_in(COUNTED)).fill_null(False),
        is_long=~_BRIEF,
        group=pl.when(_GROUPED).then(pl.struct(a=-pl.sum("bytes").over("group"), b="group")).rank("dense"),
    )
    return seen._replace(flows=rows.collect(engine="in-memory"))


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
