"""The command line of both recorders: `FOLDER FIRST_SEED LAST_SEED [KIND...]`, or `FOLDER samples [KIND...]`."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

Recorder = Callable[[str, int, Path, bool], bool]  # takes a kind, a seed, a folder and whether it is a sample


def record_asked(record: Recorder, kinds: Iterable[str], samples: Iterable[str], arguments: Sequence[str]) -> None:
    """A sample gets the first seed whose ticket fits its kind."""
    folder, first, *rest = arguments
    if first == "samples":
        for name in rest or samples:
            any(record(name, seed, Path(folder, name), True) for seed in range(5))
        return
    for seed in range(int(first), int(rest[0] if rest else first) + 1):
        for name in rest[1:] or kinds:
            record(name, seed, Path(folder, f"{name}-{seed}"), False)
