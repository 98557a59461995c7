"""What `diff` prints."""

from rich.console import Console
from rich.text import Text

from bwtrace.output.alarms import changes
from bwtrace.output.terminal.console import print_table
from bwtrace.output.wording import printable
from bwtrace.verdict.alarms.differences import CHANGES
from bwtrace.verdict.alarms.pairing import Pairing

_PRINTED = 5


def print_changes(found: Pairing, out: Console, every_path: bool) -> None:
    """The paths that changed come first."""
    pairs = sorted(found.pairs, key=lambda pair: not pair.has_changed)
    shown = pairs if every_path else pairs[:_PRINTED]
    for pair in shown:
        out.print(printable(changes.heading(pair)), style="bold", soft_wrap=True)
        rows = ([Text(cell, "bold" * (each.shift in CHANGES)) for cell in cells] for each, cells in changes.rows(pair))
        print_table(out, rows, ("", "Before", "After", "Change"))
        print_table(out, ([Text(printable(doubt), "dim")] for doubt in changes.doubts(pair)))
        out.print()
    print_table(out, ([sentence] for sentence in changes.conclusion(found)), indent=0)
    if len(shown) < len(pairs):
        out.print(f"Add --all for the other {len(pairs) - len(shown):,} of the {len(pairs):,} paths.", style="dim")
