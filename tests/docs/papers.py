"""The manual's table of the papers' results, from the standings that the benchmark states and checks."""

from benchmarks.papers.__main__ import NAMES, paper_called
from benchmarks.papers.page import writing
from tests.support import ROOT

PAGE = ROOT / "docs" / "papers.md"


def text():
    """The page, which ends with that table."""
    return PAGE.read_text("utf-8").partition("| Result |")[0] + writing.standings(map(paper_called, NAMES)) + "\n"
