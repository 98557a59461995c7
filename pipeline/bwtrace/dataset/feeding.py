"""Feeds that a batch keeps up to date."""

from collections.abc import Sequence
from pathlib import Path

from bwtrace.dataset.contents import Follower
from bwtrace.output import feeds, files
from bwtrace.output.feeds.naming import Naming
from bwtrace.read.formats import format_of
from bwtrace.tables.errors import InputError, UsageError


class FeedFiles:
    def __init__(self, dataset: Path, given: Sequence[str], by_file: bool) -> None:
        """Each is given as `FORMAT=FILE`."""
        if by_file and not given:
            raise UsageError("--by-file names the series of a --feed, and there is none")
        self._follower, self._naming, self._feeds = Follower(dataset), Naming.of(dataset, by_file), []
        self._unwritten, self._failing, self._has_begun = dict[Path, str](), set[str](), False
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
        """Returns what was left out. A feed that cannot be written does not keep the others from it."""
        left_out = self._renew(with_omissions=True)
        if problems := self._write():
            raise problems[0]
        return left_out

    def follow(self) -> list[str]:
        """`rewrite` for a watch, which returns warnings. Only a feed that never could be written is an error."""
        is_first, self._has_begun = not self._has_begun, True
        return self._renew(with_omissions=is_first) + self.retry(is_first)

    def retry(self, is_first: bool = False) -> list[str]:
        """Writes the feeds that are out of date. Each spell of failures gives one warning."""
        problems = self._write()
        for problem in problems if is_first else ():
            if not isinstance(problem, files.NotReplacedError):
                raise problem
        told, self._failing = self._failing, {problem.file for problem in problems}
        return [f"{problem}; trying again until it can" for problem in problems if problem.file not in told]

    def _renew(self, with_omissions: bool) -> list[str]:
        if not self._feeds:
            return []
        answers = self._follower.answers()
        self._unwritten = {file: feed(answers, self._naming) for _, feed, file in self._feeds}
        told = self._feeds if with_omissions else []
        return [f"{file}: {line}" for form, _, file in told for line in feeds.omissions(form, answers)]

    def _write(self) -> list[InputError]:
        problems = []
        for file, text in list(self._unwritten.items()):
            try:
                files.write_text(text, file)
                del self._unwritten[file]
            except InputError as problem:
                problems.append(problem)
        return problems
