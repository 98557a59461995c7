"""Feeds that a batch keeps up to date."""

from collections.abc import Sequence
from pathlib import Path

from bwtrace.dataset.contents import Follower
from bwtrace.output import feeds, files
from bwtrace.read.formats import format_of
from bwtrace.tables.errors import UsageError


class FeedFiles:
    def __init__(self, dataset: Path, given: Sequence[str]) -> None:
        """Each is given as `FORMAT=FILE`."""
        self._follower, self._feeds = Follower(dataset), []
        for words in given:
            form, _, name = words.partition("=")
            if not name:
                raise UsageError(f"--feed takes a format and a file, as in prometheus=bwtrace.prom, not {words!r}")
            file = Path(name).expanduser()
            if dataset.resolve() in file.resolve().parents:
                raise UsageError(f"{file} is in the dataset, which polars could then not read; choose another folder")
            if file.is_file() and (known := format_of(file)) and known.name.startswith("pcap"):
                raise UsageError(f"{file} is a capture, and would be overwritten; choose another name")
            self._feeds.append((form, feeds.named(form), file))

    def rewrite(self) -> list[str]:
        """Returns what was left out."""
        if not self._feeds:
            return []
        answers = self._follower.answers()
        for _, feed, file in self._feeds:
            files.write_text(feed(answers), file)
        return [f"{file}: {line}" for form, _, file in self._feeds for line in feeds.omissions(form, answers)]
