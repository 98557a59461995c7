"""Makes the papers' tables and figures again, as one page. It fails if a result no longer has its stated standing."""

import argparse
import sys
import time
from importlib import import_module
from pathlib import Path

from benchmarks.papers.page import writing
from benchmarks.papers.results import Effort, Paper, Table
from benchmarks.report import print_markdown

NAMES = ("single-node", "response-curves", "envelope", "moseab", "prc-mt")


def paper_called(name: str) -> Paper:
    paper: Paper = import_module(f"benchmarks.papers.{name.replace('-', '_')}").PAPER
    return paper


def run(papers: list[Paper], effort: Effort) -> writing.Runs:
    runs = {}
    for paper in papers:
        for result in paper.results:
            if result.measure:
                began = time.monotonic()
                runs[paper.name, result.label] = measured = result.measure(effort)
                for table in (shown for shown in measured.shows if isinstance(shown, Table)):
                    print_markdown(f"{paper.name}, {result.label}: {table.caption}", table.header, table.rows)
                verdict = "agrees" if measured.agrees else "differs"
                print(f"{paper.name}, {result.label}: {verdict} ({time.monotonic() - began:.0f} s)", file=sys.stderr)
    return runs


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("-o", "--out", type=Path, default=Path("papers.html"), help="the page (default: papers.html)")
    parser.add_argument("--paper", action="append", choices=NAMES, help="only this paper")
    parser.add_argument("--only", action="append", metavar="LABEL", help='only this result, such as "Table V"')
    parser.add_argument("--seed", type=int, default=1000, help="the first seed (default: 1000)")
    parser.add_argument("--quick", action="store_true", help="take every step on a few short runs, and judge nothing")
    parser.add_argument("--standings", action="store_true", help="print the manual's table, and run nothing")
    asked = parser.parse_args()
    papers = [paper_called(name) for name in asked.paper or NAMES]
    if asked.only:
        papers = [p._replace(results=[r for r in p.results if r.label in asked.only]) for p in papers]
        if strays := set(asked.only) - {result.label for paper in papers for result in paper.results}:
            parser.error(f"there is no result {min(strays)!r}; --standings lists them")
        papers = [paper for paper in papers if paper.results]
    if asked.standings:
        print(writing.standings(papers))
        return
    if not asked.out.parent.is_dir() or asked.out.is_dir():
        parser.error(f"the page cannot be written to {asked.out}")
    effort = Effort(asked.seed, asked.quick)
    runs = run(papers, effort)
    asked.out.write_text(writing.page(papers, runs, effort), encoding="utf-8")
    print(f"wrote {asked.out}", file=sys.stderr)
    moved = [
        f"{paper.name}, {result.label}"
        for paper in papers
        for result in paper.results
        if result.measure and runs[paper.name, result.label].agrees == bool(result.differs)
    ]
    if moved and not effort.quick:
        sys.exit(f"not as stated: {'; '.join(moved)}")


if __name__ == "__main__":
    main()
