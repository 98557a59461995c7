"""The command that makes the page of results, on a made-up paper."""

import sys

import pytest

from benchmarks.papers import __main__ as command
from benchmarks.papers.page.plots import Series, plot
from benchmarks.papers.results import Measured, Paper, Result, Table


def _page(monkeypatch, folder, agrees, differs, *options):
    shows = [Table("Errors", ["Seed"], [["<b>"]]), plot("Curve", "x", "y", {"Here": Series([1, 2], [3, 4])})]
    results = [
        Result("Table I", "`topp` errs.", lambda _: Measured(shows, agrees), differs=differs),
        Result("Figure 1", "A real line errs.", lacks="a line."),
    ]
    monkeypatch.setattr(command, "paper_called", lambda _: Paper("Made up", "Nobody", "", results))
    monkeypatch.setattr(sys, "argv", ["papers", "--paper", "moseab", "-o", str(folder / "page.html"), *options])
    command.main()
    return (folder / "page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("agrees", "differs", "standing"), [(True, "", "Reproduced."), (False, "Why.", "Differs. Why.")]
)
def test_the_page_shows_each_result_with_its_standing(monkeypatch, tmp_path, agrees, differs, standing):
    page = _page(monkeypatch, tmp_path, agrees, differs)
    for part in (standing, "Needs a line.", "<code>topp</code>", "<td>&lt;b&gt;</td>", 'alt="Curve"'):
        assert part in page
    assert "With these seeds" not in page


@pytest.mark.parametrize(("agrees", "differs"), [(False, ""), (True, "Why.")])
def test_a_run_that_belies_its_standing_fails_unless_it_is_quick(monkeypatch, tmp_path, agrees, differs):
    with pytest.raises(SystemExit, match="not as stated: Made up, Table I"):
        _page(monkeypatch, tmp_path, agrees, differs)
    assert "With these seeds" in (tmp_path / "page.html").read_text("utf-8")
    assert "This is the quick form" in _page(monkeypatch, tmp_path, agrees, differs, "--quick")
