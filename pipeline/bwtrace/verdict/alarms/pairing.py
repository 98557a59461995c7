"""Finds which path of one time is which path of another. What is ambiguous stays unpaired."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from bwtrace.verdict.alarms.differences import CHANGES, Difference, differences
from bwtrace.verdict.alarms.measurement import Measurement, main_ones
from bwtrace.verdict.alarms.readings import OTHER

# What two paths must share, from the surest mark on.
_LINK = ("link", "node")
_NAMES = (("label", "file"), ("file",), ("label", "experiment", *_LINK), ("label", *_LINK), _LINK, ())
_BY_ADDRESSES = [(*names, "src", "dst") for names in _NAMES]
_WITHOUT = [(*names, *host) for names in _NAMES for host in (("src",), ("dst",), ())]


class PathPair(NamedTuple):
    before: Measurement
    after: Measurement
    differences: list[Difference]

    @property
    def has_changed(self) -> bool:
        return any(each.shift in CHANGES for each in self.differences)


class Pairing(NamedTuple):
    pairs: list[PathPair]
    only_before: list[Measurement]
    only_after: list[Measurement]


def paired(before: list[Measurement], after: list[Measurement]) -> Pairing:
    """Of the main paths. Addresses may differ only if no path has kept its own: else a new client is just that."""
    before, after = ([path for path in side if path["src"] != OTHER] for side in (before, after))
    main_before, main_after = main_ones(before), main_ones(after)
    main = {*main_before, *main_after}
    matches = {one: other for one, other in _matched(before, after, _BY_ADDRESSES).items() if {one, other} & main}
    matches = matches or _matched(main_before, main_after, _WITHOUT)
    taken = set(matches.values())
    return Pairing(
        [PathPair(path, matches[path], differences(path, matches[path])) for path in before if path in matches],
        [path for path in main_before if path not in matches],
        [path for path in main_after if path not in taken],
    )


def _matched(
    before: list[Measurement], after: list[Measurement], marks: Sequence[tuple[str, ...]]
) -> dict[Measurement, Measurement]:
    matches: dict[Measurement, Measurement] = {}
    for names in marks:
        taken = {*matches, *matches.values()}
        ours, theirs = (_unique([path for path in side if path not in taken], names) for side in (before, after))
        matches |= {
            path: theirs[key] for key, path in ours.items() if key in theirs and not _opposed(path, theirs[key])
        }
    return matches


def _unique(paths: list[Measurement], names: tuple[str, ...]) -> dict[tuple[object, ...], Measurement]:
    keys = [tuple(path[name] for name in names) for path in paths]
    counts = Counter(keys)
    return {key: path for key, path in zip(keys, paths, strict=True) if counts[key] == 1}


def _opposed(one: Measurement, other: Measurement) -> bool:
    """An upload is not a download."""
    return bool(one["src"] != one["dst"] and (one["src"] == other["dst"] or one["dst"] == other["src"]))
