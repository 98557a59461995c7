"""Writes the results as a page that needs nothing else, and their standings as the manual's table."""

import base64
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import altair as alt
import jinja2
import vl_convert
from markupsafe import Markup, escape

from benchmarks.papers.results import Effort, Measured, Paper, Table

Runs = Mapping[tuple[str, str], Measured]  # by a paper's name and a result's label


def page(papers: Iterable[Paper], runs: Runs, effort: Effort) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined
    )
    templates.filters |= {"prose": _prose, "image": _image, "anchor": _anchor}
    templates.tests["table"] = lambda shown: isinstance(shown, Table)
    return templates.get_template("page.html").render(papers=list(papers), runs=runs, effort=effort)


def standings(papers: Iterable[Paper]) -> str:
    rows = [
        f"| {paper.name}, {result.label} | {result.claim} | {result.standing} |"
        for paper in papers
        for result in paper.results
    ]
    return "\n".join(["| Result | What the paper found | Here |", "|---|---|---|", *rows])


def _prose(text: object) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _image(chart: alt.TopLevelMixin) -> str:
    svg = vl_convert.vegalite_to_svg(chart.to_dict(validate=False))
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"


def _anchor(name: str) -> str:
    return re.sub(r"\W+", "-", name.lower()).strip("-")
