"""What `diff` found, as JSON and as the cells and sentences of its text."""

from typing import Any

from bwtrace.output import wording
from bwtrace.output.alarms.quantities import SHOWN, in_words, path_name
from bwtrace.output.sentences import capitalised
from bwtrace.output.sentences.of_causes import HOLDERS
from bwtrace.tables.answer import HEADLINES
from bwtrace.tables.result import SCHEMA_VERSION
from bwtrace.verdict.alarms.differences import CHANGES, Difference
from bwtrace.verdict.alarms.measurement import Measurement, Quantity
from bwtrace.verdict.alarms.pairing import Pairing, PathPair

_SHIFTS = {
    "different": "changed",
    "appeared": "only after",
    "gone": "only before",
    "none": "within the uncertainty",
    "unknown": "cannot tell",
}
_KINDS = {"bottleneck": wording.BOTTLENECKS, "cause": HOLDERS | {"unknown": "unknown"}}
_NAMED = 3  # paths that lack a partner


def as_dict(found: Pairing, warnings: list[str]) -> dict[str, Any]:
    return {
        "schema_version": SCHEMA_VERSION,
        "changed": any(pair.has_changed for pair in found.pairs) if found.pairs else None,
        "paths": [
            {"before": _about(pair.before), "after": _about(pair.after), "changed": pair.has_changed}
            | {"figures": dict(map(_keyed, pair.differences))}
            for pair in found.pairs
        ],
        "only_before": list(map(_about, found.only_before)),
        "only_after": list(map(_about, found.only_after)),
        "warnings": warnings,
    }


def _about(path: Measurement) -> dict[str, Any]:
    return {name: path[name] for name in ("src", "dst", "file", "label", "timing")}


def _keyed(difference: Difference) -> tuple[str, dict[str, Any]]:
    figure, *sides, shift = difference
    before, after = (side._asdict() if isinstance(side, Quantity) else side for side in sides)
    return figure + "_bps" * (figure in HEADLINES), {"before": before, "after": after, "change": shift}


def heading(pair: PathPair) -> str:
    return ", and then ".join(dict.fromkeys(path_name(path, "→") for path in (pair.before, pair.after)))


def rows(pair: PathPair) -> list[tuple[Difference, list[str]]]:
    """Without what neither side shows, events that neither had, and a second capacity that is not known to differ."""
    sides = pair.before, pair.after
    two_links = any("tight_capacity" in wording.names(*map(side.answer, HEADLINES[1:])) for side in sides)
    found = []
    for each in pair.differences:
        before, after = (_cell(each.figure, side) for side in (each.before, each.after))
        is_count = each.figure in SHOWN and SHOWN[each.figure].is_count
        if {before, after} - {"unknown", *["0"] * is_count} and (two_links or each.figure != "tight_capacity"):
            found.append((each, [capitalised(_title(each)), before, after, _shift(each)]))
    return found


def _title(difference: Difference) -> str:
    return SHOWN[difference.figure].title if difference.figure in SHOWN else difference.figure


def _cell(figure: str, side: Quantity | str | None) -> str:
    return in_words(figure, side) if isinstance(side, Quantity) else _KINDS[figure].get(side or "unknown", "unknown")


def _shift(difference: Difference) -> str:
    figure, before, after, shift = difference
    if not isinstance(before, Quantity) or not isinstance(after, Quantity):
        return "the same" if shift == "none" else _SHIFTS[shift]
    if shift in _SHIFTS:
        return "in both" if shift == "none" and SHOWN[figure].is_count else _SHIFTS[shift]
    if before.value is None or after.value is None:
        return shift
    return f"{shift} by {SHOWN[figure].format(abs(after.value - before.value))}"


def doubts(pair: PathPair) -> list[str]:
    """What to bear in mind about one pair, in sentences."""
    before, after = pair.before, pair.after
    said = []
    if (before["src"], before["dst"]) != (after["src"], after["dst"]):
        said.append("The addresses differ, so these are taken for one path only because nothing else fits.")
    if before["timing"] and after["timing"] and before["timing"] != after["timing"]:
        said.append(f"The two were timed in different ways ({before['timing']}, {after['timing']}).")
    return said


def conclusion(found: Pairing) -> list[str]:
    """In sentences."""
    changed = [pair for pair in found.pairs if pair.has_changed]
    figures = dict.fromkeys(_title(each) for pair in changed for each, _ in rows(pair) if each.shift in CHANGES)
    among = f" on {len(changed):,} of {len(found.pairs):,} paths" * (len(found.pairs) > 1)
    if changed:
        said = [f"Changed by more than the uncertainty{among}: {', '.join(figures) or SHOWN['tight_capacity'].title}."]
    elif found.pairs:
        said = ["Nothing is shown to have changed by more than the uncertainty."]
    else:
        said = ["No path is in both, so nothing was compared. --src and --dst choose among several."]
    for when, paths in (("before", found.only_before), ("after", found.only_after)):
        if paths:
            names = ", ".join(path_name(path, "→") for path in paths[:_NAMED])
            said.append(f"Only {when}: {names}{f' and {len(paths) - _NAMED:,} more' * (len(paths) > _NAMED)}.")
    return said
