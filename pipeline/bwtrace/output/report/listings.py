"""The tables that sort and filter. Each goes into the page as data, of which a script shows a few rows at a time."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import polars as pl
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

from bwtrace.output import overview, wording
from bwtrace.output.answers import WHOLE_TRACE
from bwtrace.output.overview import answer_of
from bwtrace.output.report.figures.figure import Row
from bwtrace.output.sentences.of_causes import HOLDERS
from bwtrace.output.terminal.flows import flow_cells
from bwtrace.tables.units import format_time

_MOST_ROWS, _AT_ONCE = 20_000, 25
_RATE = pl.coalesce("value_bps", "low_bps", "high_bps")

# Prose wraps, a figure never does, and a choice has a menu to filter by.
Role = Literal["prose", "figure", "choice"]


class Cells(NamedTuple):
    """A column. Without a `key` it sorts by its words; cells whose key is null go last."""

    words: pl.Expr | Callable[[Row], str]
    key: pl.Expr | None = None
    role: Role = "figure"
    links: Mapping[str, str] = {}  # ids, by a cell's words


class PagedListing(NamedTuple):
    things: str  # what its rows are, in the plural
    columns: list[dict[str, Any]]
    data: Markup
    listed: int
    total: int
    at_once: int = _AT_ONCE


def overview_listing(first: pl.DataFrame, links: Mapping[str, str], budget: int) -> PagedListing:
    emulab = {name.title(): Cells(pl.col(name), role="choice") for name in ("experiment", "link", "node")}
    path = {"Path": Cells(pl.format("{} → {}", "src", "dst"), role="prose")}
    columns = {
        "Source": Cells(pl.col("source"), role="prose", links=links),
        **(emulab if first["link"].count() else path),
        "Ended": _ENDED,
        **_AVAILABLE,
        "Capacity": _CAPACITY,
    }
    return _listing("traces", first, columns, budget)


def history_listing(path: pl.DataFrame, budget: int) -> PagedListing:
    whole, queue, loss = path.filter(WHOLE_TRACE), pl.col("queue_s"), pl.col("loss")
    capacities = whole.filter(metric="capacity").select("source", "time_ns", capacity=pl.struct(pl.all()))
    rows = whole.filter(metric="available").join(capacities, on=["source", "time_ns"]).sort("time_ns", descending=True)
    columns = {
        "Ended": _ENDED,
        "Source": Cells(pl.col("source"), role="prose"),
        **_AVAILABLE,
        "Capacity": _CAPACITY,
        "Bottleneck": Cells(pl.col("bottleneck").replace(wording.BOTTLENECKS), role="choice"),
        "Queueing": Cells(lambda row: "" if row["queue_s"] is None else format_time(row["queue_s"]), queue),
        "Loss": Cells(pl.format("{}%", (loss * 100).round_sig_figs(3)).str.replace(r"\.0%", "%"), loss),
    }
    return _listing("measurements", rows, columns, budget)


def window_listing(windows: pl.DataFrame, budget: int) -> PagedListing:
    columns = {
        "Seconds": Cells(lambda row: f"{row['time']:.7g} to {row['time'] + row['width']:.7g}", pl.col("time")),
        "Began": Cells(lambda row: wording.moment(round(row["start_s"], 3)), pl.col("start_s")),
        **_AVAILABLE,
        "Remark": Cells(pl.col("reason"), role="prose"),
    }
    return _listing("windows", windows, columns, budget)


def flow_listing(flows: pl.DataFrame, budget: int) -> PagedListing:
    """In the words of `bwtrace flows`."""
    words = flow_cells(flows.head(_MOST_ROWS)).select(pl.all().replace("-", None))
    lost = pl.when(pl.col("loss_known").fill_null(True))
    columns = {
        "From": Cells(pl.col("From"), role="prose"),
        "To": Cells(pl.col("To"), role="prose"),
        "Protocol": Cells(pl.coalesce("traffic", pl.col("protocol").str.to_uppercase()), role="choice"),
        "Throughput": Cells(pl.col("Throughput"), pl.col("throughput_bps")),
        "Capacity": Cells(pl.col("Capacity"), pl.coalesce("capacity_bps", "capacity_low_bps", "capacity_high_bps")),
        "Held back by": Cells(pl.col("cause").replace(HOLDERS | {"unknown": "unknown"}), role="choice"),
        "RTT": Cells(pl.col("RTT"), pl.col("rtt_s")),
        "Queue": Cells(pl.col("Queue"), pl.col("queue_s")),
        "Lost": Cells(lost.then("Lost"), lost.then("lost")),
        "Packets": Cells(pl.col("Packets"), pl.col("packets")),
        "Group": Cells(pl.col("Group"), pl.col("group"), "choice"),
    }
    return _listing("flows", flows.head(_MOST_ROWS).hstack(words), columns, budget)._replace(total=flows.height)


def _ended(row: Row) -> str:
    return "" if row["time_ns"] is None else wording.moment(row["time_ns"] // 10**9)


_ENDED = Cells(_ended, pl.col("time_ns"), "prose")
_AVAILABLE = {
    "Available": Cells(lambda row: wording.value(answer_of(row)), _RATE),
    "95% interval": Cells(overview.interval, pl.when(kind="estimate").then("low_bps")),
    "Truth": Cells(overview.truth, pl.col("truth_bps")),
    "Error": Cells(overview.error, pl.col("error").abs()),
}
_CAPACITY = Cells(
    lambda row: wording.value(answer_of(row["capacity"])),
    pl.coalesce(pl.col("capacity").struct.field("value_bps", "low_bps", "high_bps")),
)


def _listing(things: str, table: pl.DataFrame, columns: dict[str, Cells], budget: int) -> PagedListing:
    """The first rows, as many as fit in so many bytes. Columns that are blank throughout are left out."""
    rows = table.head(_MOST_ROWS)
    while True:
        coded = [column for name, cells in columns.items() if any((column := _coded(name, cells, rows))["words"])]
        data = htmlsafe_json_dumps({"things": things, "atOnce": _AT_ONCE, "columns": coded}, separators=(",", ":"))
        if len(data) <= budget or rows.height == 1:
            return PagedListing(things, coded, data, rows.height, table.height)
        rows = rows.head(max(int(0.95 * rows.height * budget / len(data)), 1))


def _coded(name: str, cells: Cells, rows: pl.DataFrame) -> dict[str, Any]:
    """A column's distinct `words` in order, of which the first so many are `ranked`, and each row's place in them."""
    made = cells.words
    words = made if isinstance(made, pl.Expr) else pl.lit(pl.Series(list(map(made, rows.iter_rows(named=True)))))
    table = rows.select(words=words.fill_null(""), key=_naturally(words) if cells.key is None else cells.key)
    ordered = table.group_by("words").agg(pl.min("key")).sort("key", "words", nulls_last=True)
    distinct = ordered["words"].to_list()
    return {
        "name": name,
        "role": cells.role,
        "words": list(map(wording.printable, distinct)),
        "ranked": ordered["key"].count(),
        "places": table["words"].replace_strict(distinct, range(len(distinct))).to_list(),
        "links": list(map(cells.links.get, distinct)) if cells.links else [],
    }


def _naturally(words: pl.Expr) -> pl.Expr:
    """A key by which 10.0.0.9 comes before 10.0.0.10."""
    return words.str.replace_all(r"\d+", "000000000${0}").str.replace_all(r"0*(\d{10})", "${1}")
