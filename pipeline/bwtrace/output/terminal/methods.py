"""Every method's answer on one path, as `--all` and `--estimator` print them."""

from rich.console import Console
from rich.text import Text

from bwtrace.output import wording
from bwtrace.output.terminal.console import table_lines
from bwtrace.tables.answer import Estimate
from bwtrace.tables.result import PathResult


def method_blocks(path: PathResult, out: Console) -> list[list[Text]]:
    """The table, and the notes on it."""
    if not path.estimates:
        return []
    notes = wording.notes(path, about_methods=True)
    if any(answer.metric == "tight_capacity" for answer in path.estimates):
        notes.insert(0, wording.TIGHT_CAPACITY)
    table = table_lines(out, map(_row, path.estimates), ("Method", "Measures", "Answer", "Range", ""))
    return [table, _by_window(path, out), table_lines(out, ([note] for note in notes)) if notes else []]


def _by_window(path: PathResult, out: Console) -> list[Text]:
    """A column for each method. Of a method with several variants, it has the first."""
    windows = [window for window in path.method_series if window.metric == "available"]
    cells = {(window.start_s, window.estimator): wording.value(window) for window in reversed(windows)}
    starts, names = (
        list(dict.fromkeys(getattr(window, key) for window in windows)) for key in ("start_s", "estimator")
    )
    rows = [(wording.moment(start), *(cells.get((start, name), "") for name in names)) for start in starts]
    return table_lines(out, rows, ("Available in the window", *names)) if rows else []


def _row(answer: Estimate) -> tuple[str, ...]:
    what = answer.metric.replace("_", " ") + ("" if answer.hop is None else f", hop {answer.hop}")
    grey = answer.details.get("grey_bps")
    remarks = [answer.reason, grey and f"the trains at {wording.rate_range(*grey)} were undecided"]
    return (
        answer.estimator or "",
        what,
        wording.value(answer),
        wording.interval(answer),
        "; ".join(filter(None, remarks)),
    )
