"""Flows in the terminal: the list that `bwtrace flows` prints, and their summary for a busy capture."""

from typing import Any

import polars as pl
from rich.console import Console
from rich.text import Text

from bwtrace.output import wording
from bwtrace.output.terminal.console import print_lines, table_lines
from bwtrace.tables.answer import Answer
from bwtrace.tables.units import format_rate, format_time

_FEW_LINKS, _FEW_CONNECTIONS = 4, 150  # a measuring tool's parallel streams are in one group

_SHOWN, _GROUPS = 20, 3
_FEWEST_PACKETS = 20
_HELD_BY = {
    "link": "their link",
    "rivals": "rival flows",
    "policer": "a policer",
    "loss": "loss",
    "receiver": "the receiver",
    "sender": "the sender",
    "application": "the application",
}
_HEADER = ("From", "To", "Throughput", "Capacity", "Cause", "RTT", "Queue", "Lost", "Packets", "Group")


def is_busy(flows: pl.DataFrame) -> bool:
    """Whether no one path can speak for the capture. The runs of a probing tool, one after another, are one path's."""
    long = flows.filter(pl.col("packets") >= _FEWEST_PACKETS)
    links = long.select(
        pl.coalesce(
            pl.col("group").cast(pl.String),
            pl.concat_str("src", "dst", pl.when(protocol="tcp").then("flow"), separator=" ", ignore_nulls=True),
        )
    )
    return links.n_unique() > _FEW_LINKS or flows.filter(protocol="tcp").height > _FEW_CONNECTIONS


def print_flows(flows: pl.DataFrame, chosen: pl.DataFrame, unlisted: int, out: Console, limited: bool) -> None:
    """`limited` keeps a terminal to the first few. A pipe gets a line for each."""
    shown = chosen.head(_SHOWN) if limited and out.is_terminal else chosen
    if shown.height:
        out.file.write("".join(f"{line}\n" for line in _table(shown, out.width if out.is_terminal else None)) + "\n")
    more = f" The first {shown.height} are shown; --top, --json or -o gives more." * (shown.height < chosen.height)
    print_lines(out, table_lines(out, [[_counts(flows, unlisted) + more]], indent=0))


def summary_lines(flows: pl.DataFrame, unlisted: int, out: Console, room: int) -> list[Text]:
    """The counts by cause, the largest groups, and as many of the worst flows as there is room for."""
    counts, groups = table_lines(out, [[_counts(flows, unlisted)]], indent=0), _groups(flows, out)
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
    header, *worst = _table(flows.head(max(room - len(counts + groups + more) - 4, 1)), out.width)
    return [*counts, *groups, Text(), Text("The slowest flows:"), Text(header, "dim"), *map(Text, worst), Text(), *more]


def _counts(flows: pl.DataFrame, unlisted: int) -> str:
    counted = dict(flows["cause"].value_counts().sort("count", "cause", descending=True).rows())
    held = [f"{count:,} by {_HELD_BY[cause]}" for cause, count in counted.items() if cause != "unknown"]
    paths, brief = flows.select("src", "dst").n_unique(), flows.filter(pl.col("packets") < _FEWEST_PACKETS).height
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
    """With its header. Where that is too wide, the last columns are left out, and then a sender that all share."""
    columns = [list(column) for column in zip(_HEADER, *map(_cells, flows.iter_rows(named=True)), strict=True)]
    if "source" in flows:
        columns.insert(0, ["Source", *map(wording.printable, flows["source"])])
    widths = [max(map(len, column)) for column in columns]
    if width and sum(widths) + 2 * len(widths) > width + 2 and len(set(columns[0][1:])) == 1:
        columns, widths = columns[1:], widths[1:]
    while width and sum(widths) + 2 * len(widths) > width + 2 and len(widths) > _HEADER.index("Cause"):
        columns, widths = columns[:-1], widths[:-1]
    line = "  ".join(f"{{:{size}}}" for size in widths)
    return [line.format(*row).rstrip() for row in zip(*columns, strict=True)]


def _cells(flow: dict[str, Any]) -> tuple[str, ...]:
    return (
        _end(flow["src"], flow["src_port"]),
        _end(flow["dst"], flow["dst_port"]),
        format_rate(flow["throughput_bps"]) if flow["throughput_bps"] else "-",
        _capacity(flow).replace("at least ", "≥ ").replace("unknown", "-"),
        flow["cause"],
        _time(flow["rtt_s"]),
        _time(flow["queue_s"]),
        f"{flow['lost']:,}",
        f"{flow['packets']:,}",
        str(flow["group"] or "-"),
    )


def _end(host: str, port: int | None) -> str:
    host = host if host.isprintable() else wording.printable(host)
    return host if port is None else f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _capacity(flow: dict[str, Any]) -> str:
    rates = {
        "value_bps": flow["capacity_bps"],
        "low_bps": flow["capacity_low_bps"],
        "high_bps": flow["capacity_high_bps"],
    }
    return wording.value(Answer(kind=flow["capacity_kind"], **rates))


def _time(seconds: float | None) -> str:
    return "-" if seconds is None else format_time(seconds)
