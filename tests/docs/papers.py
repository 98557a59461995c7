"""The manual's table of the papers' results, from the standings that the benchmark states and checks."""

from benchmarks.papers import __main__ as command
from benchmarks.papers.page import writing
from tests.support import ROOT

PAGE = ROOT / "docs" / "papers.md"


def text():
    """The page, which ends with that table."""
    table = writing.standings(map(command.paper_called, command.NAMES))
    return PAGE.read_text("utf-8").partition(table.splitlines()[0])[0] + table + "\n"
