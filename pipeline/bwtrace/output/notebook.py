"""A result as Python and Jupyter show it, and its plots as Altair's charts."""

from html import escape
from typing import TYPE_CHECKING

from bwtrace.output import story, wording
from bwtrace.tables.errors import UsageError
from bwtrace.tables.result import PathResult, Result
from bwtrace.tables.units import whole_number

if TYPE_CHECKING:
    import altair as alt

_CHARTS = (
    "over-time",
    "response-curve",
    "delay-by-train",
    "dispersion",
    "available-estimators",
    "capacity-estimators",
    "hops",
    "coalescence",
)
_SHOWN = 3  # paths, and warnings


def path_text(path: PathResult) -> str:
    answers = wording.headlines(path)
    lines = [f"{path.src} → {path.dst}: {path.packets:,} packets, {path.lost:,} lost"]
    lines += [f"  {line}" for line in _story(path)]
    for name, answer in answers:
        interval = f" ({wording.certainty(answer)})" if wording.interval(answer) else ""
        lines.append(f"  {name}: {wording.value(answer)}{interval}")
    lines += [f"  {links}"] if (links := wording.links(path.capacity, path.tight_capacity)) else []
    return "\n".join(map(wording.printable, [*lines, f"  Bottleneck: {wording.bottleneck(path)}"]))


def _story(path: PathResult) -> list[str]:
    cause = story.cause(path)
    return ([" ".join(cause)] if cause else []) + story.events(path, in_full=False)


def text(result: Result) -> str:
    first = path_text(result.paths[0]) if result.paths else "This trace has no path to measure."
    return "\n".join([first, *map(wording.printable, _remarks(result, 1))])


def _remarks(result: Result, paths_shown: int) -> list[str]:
    lines = [f"Warning: {warning}" for warning in result.warnings[:_SHOWN]]
    left_out = {"paths": len(result.paths) - paths_shown, "warnings": len(result.warnings) - _SHOWN}
    return lines + [f"{count:,} more in .{name}" for name, count in left_out.items() if count > 0]


def html(result: Result) -> str:
    """With no script and no style sheet, so that a notebook need not be trusted to show it."""
    pieces = [_path_html(path) for path in result.paths[:_SHOWN]] or ["<p>This trace has no path to measure.</p>"]
    return f"<div>{''.join(pieces + [_tag('p', line) for line in _remarks(result, _SHOWN)])}</div>"


def _tag(name: str, words: str) -> str:
    return f'<{name} style="text-align: left">{escape(wording.printable(words))}</{name}>'


def _table(rows: list[tuple[str, ...]]) -> str:
    lines = (_tag("th", first) + "".join(_tag("td", cell) for cell in rest) for first, *rest in rows)
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def _path_html(path: PathResult) -> str:
    answers = wording.headlines(path)
    rows: list[tuple[str, ...]] = [(name, wording.value(answer), wording.certainty(answer)) for name, answer in answers]
    rows.append(("Bottleneck", wording.bottleneck(path), wording.bottleneck_reason(path)))
    methods: list[tuple[str, ...]] = [
        (
            a.estimator or "",
            wording.METRICS[a.metric] + ("" if a.hop is None else f", hop {a.hop}"),
            wording.value(a),
            a.reason or "",
        )
        for a in path.estimates
    ]
    folded = f"<details><summary>Every method's answer</summary>{_table(methods)}</details>" if methods else ""
    words = f"{wording.links(path.capacity, path.tight_capacity)} {wording.summary(path)}.".strip()
    told = "".join(_tag("p", line) for line in _story(path))
    return _tag("h4", f"{path.src} → {path.dst}") + told + _table(rows) + _tag("p", words) + folded


def chart(result: Result, name: str, path: int) -> "alt.LayerChart | alt.VConcatChart":
    import altair as alt

    from bwtrace.output.answers import answers_of
    from bwtrace.output.report.charts.fitting import standing_alone
    from bwtrace.output.report.digest import path_digest
    from bwtrace.output.report.figures.of_path import path_figures

    if not (result.paths and result.tables):
        raise UsageError("this result has no path to plot")
    index = whole_number(path, 0, sum(each.in_full for each in result.paths) - 1, "the path")
    figures = {f.name: f for f in path_figures(answers_of(result, "").filter(path=index), path_digest(result, index))}
    if not isinstance(name, str) or name not in figures:
        suited = ", ".join(known for known in _CHARTS if known in figures) or "none"
        why = "does not suit this trace" if isinstance(name, str) and name in _CHARTS else "is no plot"
        raise UsageError(f"{name!r} {why}; this path has: {suited}")
    figure = figures[name]
    spec = standing_alone(figure)
    return (alt.VConcatChart if "vconcat" in spec else alt.LayerChart).from_dict(spec, validate=False)
