"""Flows in the terminal: the list that `bwtrace flows` prints, and their summary for a busy capture."""

from collections.abc import Callable
from typing import Any

import polars as pl
from rich.console import Console
from rich.text import Text

from bwtrace.output import wording
from bwtrace.output.sentences.of_causes import HOLDERS
from bwtrace.output.terminal.console import print_lines, table_lines
from bwtrace.tables.answer import Answer
from bwtrace.tables.units import format_rate, format_time

_FEW_LINKS, _FEW_CONNECTIONS = 4, 150  # a measuring tool's parallel streams are in one group

_SHOWN, _GROUPS = 20, 3
_FEWEST_PACKETS = 20
_HELD_BY = HOLDERS | {"link": "their link"}


def is_busy(flows: pl.DataFrame, unlisted: int) -> bool:
    """Whether no one path can speak for the capture. The runs of a probing tool, one after another, are one path's."""
    long = flows.filter(pl.col("packets") >= _FEWEST_PACKETS)
    links = long.select(
        pl.coalesce(
            pl.col("group").cast(pl.String),
            pl.concat_str("src", "dst", pl.when(protocol="tcp").then("flow"), separator=" ", ignore_nulls=True),
        )
    )
    return (
        links.n_unique() > _FEW_LINKS
        or flows.filter(protocol="tcp").height + unlisted * long.is_empty() > _FEW_CONNECTIONS
    )


def print_flows(flows: pl.DataFrame, chosen: pl.DataFrame, unlisted: int, out: Console, limited: bool) -> None:
    """`limited` keeps a terminal to the first few. A pipe gets a line for each."""
    shown = chosen.head(_SHOWN) if limited and out.is_terminal else chosen
    if shown.height:
        out.file.write("".join(f"{line}\n" for line in _table(shown, out.width if out.is_terminal else None)) + "\n")
    more = f" The first {shown.height} are shown; --top, --json or -o gives more." * (shown.height < chosen.height)
    print_lines(out, table_lines(out, [[flow_counts(flows, unlisted) + more]], indent=0))


def summary_lines(flows: pl.DataFrame, unlisted: int, events: str, out: Console, room: int) -> list[Text]:
    """The counts by cause, the largest groups, and as many of the worst flows as there is room for."""
    counts = table_lines(out, [[f"{flow_counts(flows, unlisted)} {events}".strip()]], indent=0)
    groups = _groups(flows, out)
    more = table_lines(
        out,
        [
            [
                Text(
                    "`bwtrace flows` lists them all. --dst or --port gives one path's answer, and --all more.",
                    "dim",
                )
            ]
        ],
        indent=0,
    )
    if flows.is_empty():
        return counts
    flows = flows.filter((pl.col("packets") >= _FEWEST_PACKETS) | (pl.max("packets") < _FEWEST_PACKETS))
    header, *worst = _table(flows.head(max(room - len(counts + groups + more) - 4, 1)), out.width)
    return [*counts, *groups, Text(), Text("The slowest flows:"), Text(header, "dim"), *map(Text, worst), Text(), *more]


def flow_counts(flows: pl.DataFrame, unlisted: int) -> str:
    counted = dict(flows["cause"].value_counts().sort("count", "cause", descending=True).rows())
    held = [f"{count:,} by {_HELD_BY[cause]}" for cause, count in counted.items() if cause != "unknown"]
    paths, brief = (
        flows.select("src", "dst").n_unique(),
        flows.filter(pl.col("packets") < _FEWEST_PACKETS, cause="unknown").height,
    )
    facts = [
        f"{_so_many(flows.height, 'flow')} on {_so_many(paths, 'path')}"
        if paths
        else "This trace has no flow with data"
    ]
    facts += [f"Held back: {', '.join(held)}"] * bool(held) + [f"Too brief to tell: {brief:,}"] * bool(brief)
    facts += [f"No cause shows for {rest:,}"] if (rest := counted.get("unknown", 0) - brief) > 0 else []
    facts += [f"Not listed: {_so_many(unlisted, 'flow')} of a single packet or without data"] * bool(unlisted)
    return ". ".join(facts) + "."


def _so_many(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _groups(flows: pl.DataFrame, out: Console) -> list[Text]:
    groups = (
        flows.drop_nulls("group")
        .group_by("group")
        .agg(pl.len(), pl.col("dst", "^capacity_.*$").first(), pl.median("queue_s"), hosts=pl.n_unique("dst"))
        .sort("group")
    )
    rows = [
        (
            f"Group {row['group']}",
            f"{row['len']:,} flows to " + (row["dst"] if row["hosts"] == 1 else f"{row['hosts']:,} hosts"),
            f"capacity {_capacity(row)}",
            f"queue {_time(row['queue_s'])}",
        )
        for row in groups.head(_GROUPS).iter_rows(named=True)
    ]
    some = f", in the largest {_GROUPS} of {groups.height:,} groups" * (groups.height > _GROUPS)
    title = f"Flows that share a queue{some}:"
    return [Text(), Text(title), *table_lines(out, rows)] if rows else []


def _table(flows: pl.DataFrame, width: int | None) -> list[str]:
    """With its header. Where that is too wide, a sender that all share is left out, and then the last columns."""
    cells = flow_cells(flows)
    widths = {column.name: max(len(column.name), int(column.str.len_chars().to_numpy().max())) for column in cells}
    if width and sum(widths.values()) + 2 * len(widths) > width + 2 and cells["From"].n_unique() == 1:
        del widths["From"]
    while width and sum(widths.values()) + 2 * len(widths) > width + 2 and list(widths)[-1] != "Cause":
        widths.popitem()
    rows = pl.concat([pl.DataFrame({name: [name] for name in cells.columns}), cells])
    line = pl.concat_str((pl.col(name).str.pad_end(size) for name, size in widths.items()), separator="  ")
    return rows.select(line.str.strip_chars_end()).to_series().to_list()


def flow_cells(flows: pl.DataFrame) -> pl.DataFrame:
    def shown(name: str, how: Callable[[Any], str]) -> pl.Expr:
        """Few values differ in their first three digits, so each of those is put into words once."""
        values = flows[name].round_sig_figs(3) if flows[name].dtype.is_float() else flows[name]
        known = values.drop_nulls().unique()
        return pl.lit(values.replace_strict(known, list(map(how, known)), default=None, return_dtype=pl.String))

    def end(host: str) -> pl.Expr:
        name, port = shown(host, wording.printable), pl.col(f"{host}_port")
        with_port = (
            pl.when(name.str.contains(":"))
            .then(pl.format("[{}]:{}", name, port))
            .otherwise(pl.format("{}:{}", name, port))
        )
        return pl.when(port.is_null()).then(name).otherwise(with_port)

    low, high, count = shown("capacity_low_bps", format_rate), shown("capacity_high_bps", format_rate), "{:,}".format
    columns = {
        **({"Source": shown("source", wording.printable)} if "source" in flows else {}),
        "From": end("src"),
        "To": end("dst"),
        "Throughput": shown("throughput_bps", format_rate),
        "Capacity": pl.coalesce(shown("capacity_bps", format_rate), "≥ " + low, "≤ " + high),
        "Cause": pl.col("cause"),
        "RTT": shown("rtt_s", format_time),
        "Queue": shown("queue_s", format_time),
        "Lost": shown("lost", count),
        "Packets": shown("packets", count),
        "Group": pl.col("group").cast(pl.String),
    }
    return flows.select(**columns).fill_null("-")


def _capacity(flow: dict[str, Any]) -> str:
    rates = {
        "value_bps": flow["capacity_bps"],
        "low_bps": flow["capacity_low_bps"],
        "high_bps": flow["capacity_high_bps"],
    }
    return wording.value(Answer(kind=flow["capacity_kind"], **rates))


def _time(seconds: float | None) -> str:
    return "-" if seconds is None else format_time(seconds)
