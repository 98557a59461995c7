"""The one line of a Nagios or Icinga plug-in: its state, what was found, and after a `|` the performance data."""

from collections.abc import Iterator, Sequence

from bwtrace.output.alarms.quantities import SHOWN, in_words, path_name
from bwtrace.output.answers import plotted_rates
from bwtrace.output.wording import printable
from bwtrace.tables.answer import HEADLINES
from bwtrace.verdict.alarms.measurement import Measurement, Quantity
from bwtrace.verdict.alarms.readings import EVENT_COUNTS
from bwtrace.verdict.alarms.thresholds import Finding, State

_LONGEST = 160  # characters of a name, a reason or a warning, since monitors cut long lines


def line(found: Sequence[Finding], paths: Sequence[Measurement], warnings: Sequence[str]) -> str:
    """`found` has the gravest first."""
    subject = _cut(path_name(paths[0], "to")) if len(paths) == 1 else f"{len(paths):,} paths"
    facts = [_clause(each) + _where(each, len(paths)) for each in found]
    limited = {each.threshold.figure for each in found}
    counts = {name: sum(path[name] or 0 for path in paths) for name in EVENT_COUNTS.values() if name not in limited}
    facts += [f"{SHOWN[name].title} {count:,}, with no limit set" for name, count in counts.items() if count]
    if warnings:
        facts.append(f"note{f' 1 of {len(warnings):,}' * (len(warnings) > 1)}: {_cut(warnings[0])}")
    data = " ".join(datum for each in sorted(found, key=lambda each: each.threshold.figure) for datum in _data(each))
    return _status(found[0].state, f"{subject}: {'; '.join(facts)}") + f" | {data}" * bool(data)


def failure(cause: str) -> str:
    return _status(State.UNKNOWN, cause)


def _status(state: State, text: str) -> str:
    """No name can end the line or begin the performance data. Not every monitor's pages can show a µ."""
    return f"BWTRACE {state.name} - " + printable(text).replace("|", r"\x7c").replace(" µs", " us")


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 3]}..."


def _clause(finding: Finding) -> str:
    threshold, state, path, found, _ = finding
    title, shown = SHOWN[threshold.figure]
    if found == Quantity():
        reason = path.answer(threshold.figure).reason
        return f"{title} not known" + (f" ({_cut(reason)})" if reason else "")
    beyond = "under" if threshold.is_floor else "over"
    doubt = {State.OK: "not ", State.UNKNOWN: "perhaps "}.get(state, "")
    limit = threshold.critical if state is State.CRITICAL else threshold.strictest
    return f"{title} {in_words(threshold.figure, found)}, {doubt}{beyond} {shown(limit)}"


def _where(finding: Finding, paths: int) -> str:
    if paths == 1:
        return ""
    if finding.state is State.OK:
        return " on any path"
    return f" on {_cut(path_name(finding.path, 'to'))}" + f" and {finding.alike - 1:,} more" * (finding.alike > 1)


def _data(finding: Finding) -> Iterator[str]:
    """Labels hold no user's text. What is not known is left out, since not every parser takes a `U`."""
    (figure, *levels), value = finding.threshold, finding.found.value
    unit, factor = ("s", 1) if figure.endswith("_s") else ("%", 100) if figure == "loss" else ("", 1)
    label, floor = f"{figure}_bps" if figure in HEADLINES else figure.removesuffix("_s"), finding.threshold.is_floor
    if value is not None:
        ranges = ";".join("" if level is None else _number(factor * level) + ":" * floor for level in levels)
        yield f"{label}={_number(factor * value)}{unit};{ranges};0"
    limits = plotted_rates(vars(finding.path.answer(figure)) | {"value_bps": None, "truth_bps": None})
    yield from (f"{figure}_{part}_bps={_number(rate)};;;0" for part, rate in limits.items())


def _number(value: float) -> str:
    """Never with an exponent."""
    return f"{value:.0f}" if value >= 1e5 else f"{value:.6f}".rstrip("0").rstrip(".")
