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
    return [table, table_lines(out, ([note] for note in notes))] if notes else [table]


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
