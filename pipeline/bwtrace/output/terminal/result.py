"""The result as `bwtrace analyze` prints it: on one screen, or in full."""

from collections.abc import Iterator

import polars as pl
from rich.console import Console
from rich.text import Text

from bwtrace.output import story, wording
from bwtrace.output.sentences.advice import steps
from bwtrace.output.terminal.console import print_lines, table_lines
from bwtrace.output.terminal.flows import is_busy, summary_lines
from bwtrace.output.terminal.methods import method_blocks
from bwtrace.output.terminal.text_plot import FRAME_LINES, Plot, plot_of
from bwtrace.tables.reason import Reason
from bwtrace.tables.result import ONE_TIME, PathResult, Result, is_transfer
from bwtrace.tables.schemas import FLOWS

SCREEN_LINES = 24
_FEWEST_PLOT_ROWS, _MOST_PLOT_ROWS = 3, 8
_A_REQUEST = 3  # packets

Lines = list[Text]


def print_result(result: Result, out: Console, in_full: bool) -> None:
    """`in_full` adds every method's answer, and gives each path the room that the first one has."""
    flows, events = result.tables.get("flows", FLOWS.empty()), story.event_counts(result.paths)
    if not result.paths:
        out.print("This trace has no path to measure.")
    elif not in_full and _has_no_main_path(result, flows):
        print_lines(out, summary_lines(flows, result.unlisted_flows, events, out, SCREEN_LINES - 1))
    elif not in_full:
        print_lines(out, _one_screen(result, out))
    else:
        blocks = [_in_full(result, index, out) for index, path in enumerate(result.paths) if path.in_full]
        print_lines(
            out,
            _apart(
                blocks
                + [summary_lines(flows, result.unlisted_flows, events, out, SCREEN_LINES)]
                * is_busy(flows, result.unlisted_flows)
            ),
        )


def _has_no_main_path(result: Result, flows: pl.DataFrame) -> bool:
    """Probes that someone sent, and windows that someone asked for, lead the answer however busy the capture is."""
    first = result.paths[0]
    is_apart = any(why.code == "flows_apart" for why in first.capacity.why)
    return (
        (is_busy(flows, result.unlisted_flows) or is_apart)
        and not first.series
        and (is_transfer(first) or first.timing in ONE_TIME)
    )


def _carried_data(path: PathResult) -> bool:
    """A direction of ACKs may have begun with a request."""
    return not is_transfer(path) or 2 * sum(flow.packets for flow in path.flows) > path.packets > _A_REQUEST


def _in_full(result: Result, index: int, out: Console) -> Lines:
    path, plot = result.paths[index], _plot(plot_of(result, index), _MOST_PLOT_ROWS)
    advice = [_advice(each, out) for each in path.advice_codes]
    return _apart([_answer(path, out, True), plot, _windows(path, out), *method_blocks(path, out), *advice])


def _one_screen(result: Result, out: Console) -> Lines:
    """The answer always, and then as much as fits of the advice, a plot and the other paths, in that order.

    Windows were asked for, so they come on top of the screenful.
    """
    path, others = result.paths[0], list(filter(_carried_data, result.paths[1:]))
    answer, advice = _answer(path, out), list[Text]()
    room = SCREEN_LINES - _height(answer + _rest(others, True, out), out)
    pieces = [_advice(each, out) for each in path.advice_codes]
    while pieces and _height(advice + pieces[0], out) <= room:
        advice += pieces.pop(0)
    room -= _height(advice, out)
    plot = plot_of(result, 0) if room >= FRAME_LINES + _FEWEST_PLOT_ROWS else None
    room -= len(_plot(plot, _FEWEST_PLOT_ROWS))
    listed = next(
        n for n in range(min(len(others), SCREEN_LINES), -1, -1) if not n or len(_other_paths(others[:n], out)) <= room
    )
    table = _other_paths(others[:listed], out)
    room -= len(table)

    gaps = 1 + bool(plot) + bool(advice) + bool(table)
    spaced = room >= gaps
    drawn = _plot(plot, min(_FEWEST_PLOT_ROWS + room - gaps * spaced, _MOST_PLOT_ROWS))
    blocks = [answer, drawn, _windows(path, out), advice, table, _rest(others[listed:], bool(pieces), out)]
    return _apart(blocks) if spaced else [line for block in blocks for line in block]


def _apart(blocks: list[Lines]) -> Lines:
    return [line for block in blocks if block for line in (Text(), *block)][1:]


def _height(lines: Lines, out: Console) -> int:
    """A command is never broken, so that it can be copied, but the terminal folds it."""
    return sum(max(-(-line.cell_len // out.width), 1) for line in lines)


def _answer(path: PathResult, out: Console, in_full: bool = False) -> Lines:
    hosts = Text(wording.printable(f"{path.src} → {path.dst}"), "bold")
    leading, findings = (
        table_lines(out, ([line] for line in lines)) for lines in (_story(path, in_full), _findings(path))
    )
    return [hosts, *leading, *_rates(path, out), *findings]


def _story(path: PathResult, in_full: bool) -> Iterator[str | Text]:
    if cause := story.cause(path):
        yield Text.assemble((cause[0], "bold"), " ", cause[1])
    if periods := story.held_back(path):
        yield f"Over time, it was held back by {periods}."
    yield from story.events(path, in_full)


def _rates(path: PathResult, out: Console) -> Lines:
    """A reason that is too long to stand beside its rate gets the whole width below it."""
    rates = [(name, wording.value(each), wording.certainty(each)) for name, each in wording.headlines(path)]
    names, values = (max(len(row[column]) for row in rates) for column in (0, 1))
    lines = []
    for name, value, remark in rates:
        start = Text.assemble(f"  {name:{names}}  ", (value, "bold"))
        beside = start + wording.printable(f"{'':{values - len(value)}}  {remark}".rstrip())
        lines += [beside] if beside.cell_len <= out.width else [start, *table_lines(out, [[f"({remark})"]], indent=4)]
    return lines


def _findings(path: PathResult) -> Iterator[str | Text]:
    if links := wording.links(path.capacity, path.tight_capacity):
        yield links
    because = wording.printable(wording.bottleneck_reason(path))
    yield Text.assemble("Bottleneck: ", (wording.bottleneck(path), "bold"), f". {because}".rstrip())
    if seen := story.observed(path):
        yield f"Observed: {seen}."
    if round_trip := story.round_trip(path):
        yield f"Round trip: {round_trip}."
    yield from wording.notes(path, about_methods=False)
    yield Text(wording.printable(f"{wording.summary(path)}. Rates count IP bytes."), "dim")


def _plot(plot: Plot | None, rows: int) -> Lines:
    return [Text(f"  {line}") for line in plot.lines(rows)] if plot else []


def _windows(path: PathResult, out: Console) -> Lines:
    rows = [
        (wording.moment(each.start_s), wording.value(each), wording.certainty(each), "changed" * each.changed)
        for each in path.series
    ]
    return table_lines(out, rows, ("Window", "Available", "", "")) if rows else []


def _advice(advice: Reason, out: Console) -> Lines:
    found = steps(advice)
    rows = [("" if k else place, line) for place, commands in found.places.items() for k, line in enumerate(commands)]
    return [*table_lines(out, [[found.sentence]]), *(Text(f"    {place:17}{command}") for place, command in rows)]


def _other_paths(paths: list[PathResult], out: Console) -> Lines:
    rows = [
        (f"{path.src} → {path.dst}", f"{path.packets:,}", wording.value(path.available), wording.value(path.capacity))
        for path in paths
    ]
    return table_lines(out, rows, ("Other paths", "Packets", "Available", "Capacity")) if rows else []


def _rest(paths: list[PathResult], has_advice: bool, out: Console) -> Lines:
    """Says what was left out."""
    more = [f"{len(paths)} more path{'s' * (len(paths) > 1)}"] * bool(paths) + ["more advice"] * has_advice
    *first, last = ["each method's answer", *more]
    return table_lines(out, [[Text(f"Add --all for {' and '.join(filter(None, [', '.join(first), last]))}.", "dim")]])
