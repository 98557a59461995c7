"""Finds the traces under a folder, and pairs each receiver's capture with its sender's."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from bwtrace.batch import truth_file
from bwtrace.batch.emulab import layout
from bwtrace.batch.finding import rotation
from bwtrace.batch.finding.entries import Entry, entries
from bwtrace.batch.job import Job
from bwtrace.output.answers import storable
from bwtrace.read.formats import recognised
from bwtrace.read.source import open_source
from bwtrace.read.tabular import probe_csv
from bwtrace.tables.errors import InputError

_CAPTURE = re.compile(r"\.(pcap|pcapng|cap)(\.(gz|zst|xz|bz2|lz4))?$", re.IGNORECASE)
_TABLE = re.compile(r"\.[ct]sv(\.\w+)?$", re.IGNORECASE)
_EXPORTED = b"source,experiment,"
_SENDER_OF = {
    "receiver": "sender", "received": "sent", "recv": "send", "rcv": "snd", "rx": "tx", "server": "client",
}  # fmt: skip
_RECEIVER = re.compile(rf"(?<![a-z])({'|'.join(_SENDER_OF)})(?![a-z])", re.IGNORECASE | re.ASCII)


def discover(root: Path, join: bool = False) -> list[Job]:
    return jobs_among(entries(root), root, join)


def jobs_among(found: list[Entry], root: Path, join: bool) -> list[Job]:
    """With `join`, the parts of a capture are one trace, named after the first."""
    plain = [entry for entry in found if not layout.claims(entry) and _is_trace(entry)]
    captured = dict.fromkeys(entry for entry in plain if _CAPTURE.search(entry.name.name) or _is_capture(entry))
    traces = rotation.captures(captured) if join else {str(entry.name): (entry,) for entry in captured}
    by_name = {name.lower(): parts for name, parts in traces.items()}
    senders = {
        parts: next((by_name[other] for other in _sender_names(name.lower()) if other in by_name), ())
        for name, parts in traces.items()
    }
    senders |= {(entry,): () for entry in plain if entry not in captured}
    truths = {entry.name.parent: entry for entry in found if entry.name.name == truth_file.NAME}
    paired = set(senders.values())
    jobs = [
        Job(str(parts[0].name), parts, sent, truth=truths.get(parts[0].name.parent))
        for parts, sent in senders.items()
        if parts not in paired
    ]
    return sorted(jobs + layout.jobs(found, storable(root.resolve().name)), key=lambda job: job.source)


def _sender_names(name: str) -> Iterator[str]:
    """The name with one word changed, the last first."""
    for word in reversed(list(_RECEIVER.finditer(name))):
        yield name[: word.start()] + _SENDER_OF[word[0]] + name[word.end() :]


def _is_trace(entry: Entry) -> bool:
    """What is named like a capture, or may hide some, counts: its failure is then reported."""
    return bool(entry.problem or _CAPTURE.search(entry.name.name) or _format(entry))


def _is_capture(entry: Entry) -> bool:
    return _format(entry) in ("pcap", "pcapng")


def _format(entry: Entry) -> str | None:
    try:
        return _format_once_open(entry)
    except InputError:
        return None


@lru_cache(maxsize=1 << 16)  # a watched folder is looked through again and again
def _format_once_open(entry: Entry) -> str | None:
    """Raises if the file cannot be opened, which may pass, and so is not remembered."""
    known = None
    with entry.open() as stream, suppress(InputError), open_source(stream) as source:
        known = recognised(source.head)
    if known and known.recognises is probe_csv.recognises:  # any text that speaks of time passes for one
        return known.name if _TABLE.search(entry.name.name) and not source.head.startswith(_EXPORTED) else None
    return known.name if known else None
