"""What the other lines of ping's log say of each run: how often it sent, and what it lost at its start and end."""

import polars as pl

from bwtrace.tables.spool.spool import Spool
from bwtrace.tables.wrapping import shortest

_HEADING = r"(?:^|\s)PING6?[ (].*(?:bytes of data|data bytes|8 bytes\))"
_COUNTS_FROM_0 = r": \d+ data bytes|PING6\("  # as all but Linux's iputils do
_UNANSWERED = r"(?:no answer yet for|timeout for|From \S+(?: \S+)?) icmp_seq[= ](\d{1,5})\b"
_SUMMARY = r"(?:^|\s)(\d{1,10}) packets transmitted, (\d{1,10}) (?:packets )?received(?:.* time (\d{1,12})ms)?"
_USUAL_INTERVAL_NS, _LONGEST_INTERVAL_NS = 10**9, 10**13


def remarks_in(lines: pl.DataFrame) -> pl.DataFrame:
    text = pl.col("text")
    remarks = lines.select(
        "line",
        counts_from=pl.when(text.str.contains(_HEADING)).then(1 - text.str.contains(_COUNTS_FROM_0).cast(pl.Int64)),
        unanswered=text.str.extract(_UNANSWERED).cast(pl.Int64, strict=False),
        **{
            name: text.str.extract(_SUMMARY, k).cast(pl.Int64, strict=False)
            for k, name in enumerate(("sent", "received", "took_ms"), 1)
        },
    )
    return remarks.filter(pl.any_horizontal(pl.exclude("line").is_not_null()))


def with_runs(rows: pl.DataFrame, remarks: pl.DataFrame) -> pl.DataFrame:
    """A heading starts a run, and a summary ends one."""
    starts = remarks.select(
        pl.when(pl.col("counts_from").is_not_null()).then("line").when(pl.col("sent") >= 0).then(pl.col("line") + 1)
    )
    return rows.with_columns(run=starts.to_series().drop_nulls().search_sorted(rows["line"], "right").cast(pl.Int64))


def runs_of(replies: Spool, remarks: pl.DataFrame) -> pl.DataFrame:
    """Of each run and host: its `first` and `last` answered turn, and how many were lost `before` and `after`."""
    turn, sent_ns, seq = pl.col("turn"), pl.col("recv_ns") - pl.col("rtt_ns"), pl.col("seq")
    least = {"first": turn.min(), "first_ns": sent_ns.min()}
    most = {"last": turn.max(), "last_ns": sent_ns.max()}
    runs = (
        replies.grouped(["run", "dst"], pl.len(), pl.last("bytes", "rtt_ns"), **least, **most, wraps=(turn - seq).min())
        .group_by("run", "dst")
        .agg(pl.sum("len"), pl.last("bytes", "rtt_ns"), pl.min(*least, "wraps"), pl.max(*most))
    )
    said = with_runs(remarks, remarks).group_by("run").agg(pl.exclude("line").drop_nulls().last())
    runs = runs.join(said, on="run", how="left").sort("run", "dst")

    first, last, sent = pl.col("first") - pl.col("wraps"), pl.col("last") - pl.col("wraps"), pl.col("sent")
    stated = pl.when(sent > 1, pl.col("took_ms") > 0).then(pl.col("took_ms") * 10**6 // (sent - 1))
    seen = pl.when(pl.col("last_ns") > pl.col("first_ns")).then(
        (pl.col("last_ns") - pl.col("first_ns")) // (last - first)
    )
    interval = pl.coalesce(stated, seen)
    counts_from = pl.coalesce("counts_from", pl.col("took_ms").is_not_null().cast(pl.Int64))
    is_alone = pl.len().over("run") == 1  # else nothing tells whose the remarks are
    has_start = pl.col("counts_from").is_not_null() | (pl.col("received") == pl.col("len"))
    after = shortest(pl.coalesce(counts_from + sent - 1, "unanswered") - last, 16)
    runs = runs.with_columns(
        is_guessed=interval.is_null(),
        interval_ns=interval.fill_null(_USUAL_INTERVAL_NS).clip(1, _LONGEST_INTERVAL_NS),
        before=pl.when(is_alone & has_start).then(first - counts_from).fill_null(0).clip(0, 2**16),
        after=pl.when(is_alone).then(after).fill_null(0).clip(0),
    )
    # Ctrl-C does not wait for the replies that are on their way, and ping counts those as lost.
    on_the_way = pl.col("rtt_ns") // pl.col("interval_ns")
    was_stopped = (on_the_way > 0) & (pl.col("after") <= on_the_way + 1)
    return runs.with_columns(after=pl.when(was_stopped).then(0).otherwise("after"))


def lost_at_the_ends(runs: pl.DataFrame) -> pl.DataFrame:
    """As if each had been answered at once."""
    away = pl.col("away")
    rows = runs.with_columns(
        away=pl.concat_list(pl.int_ranges(-pl.col("before"), 0), pl.int_ranges(1, pl.col("after") + 1))
    )
    turn, time_ns = (pl.when(away < 0).then(f"first{unit}").otherwise(f"last{unit}") for unit in ("", "_ns"))
    return (
        rows.filter(pl.col("before") + pl.col("after") > 0)
        .explode("away")
        .select(
            "run", "dst", "bytes", seq=(turn + away) % 2**16, recv_ns=time_ns + away * pl.col("interval_ns"), rtt_ns=0
        )
    )
