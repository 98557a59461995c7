"""The names of the files into which tcpdump, dumpcap and editcap cut one capture."""

import re
from collections import defaultdict
from collections.abc import Iterable

from bwtrace.batch.finding.entries import Entry, uncompressed

_COUNTED = re.compile(r"(.*\.(?:pcap|pcapng|cap))\.?\d+", re.DOTALL)  # as `tcpdump -C` names all but the first
_EXTENSION = re.compile(r"\.(pcap|pcapng|cap|dump)$")
# A count, a date and time or both; set off from the name if it can be, so that `run1-01` is not a part of `run2-01`.
_NUMBERS = (re.compile(r"(?:^|(?<=[-_./ ]))\d[\d\-_.:tz ]*$"), re.compile(r"\d+$"))


def captures(files: Iterable[Entry]) -> dict[str, tuple[Entry, ...]]:
    """Each capture's parts in order, by what their names share, in lower case."""
    names = {entry: uncompressed(str(entry.name).lower()) for entry in files}
    counted = {found[1] for name in names.values() if (found := _COUNTED.fullmatch(name))}
    parts = defaultdict(list)
    for entry, name in sorted(names.items(), key=lambda both: _in_order(both[1])):
        whole = found[1] if (found := _COUNTED.fullmatch(name)) else name
        parts[whole if whole in counted else _without_numbers(name)].append(entry)
    return {name: tuple(entries) for name, entries in parts.items()}


def _without_numbers(name: str) -> str:
    stem = _EXTENSION.sub("", name)
    return next((stem[: found.start()] for pattern in _NUMBERS if (found := pattern.search(stem))), stem)


def _in_order(name: str) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(24), name)
