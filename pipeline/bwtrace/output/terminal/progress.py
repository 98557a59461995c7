"""A progress bar on standard error, if that is a terminal."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from bwtrace.output.terminal.console import console
from bwtrace.output.wording import printable
from bwtrace.runtime.progress import listening

if TYPE_CHECKING:
    from rich.progress import Progress

_PATIENCE_S = 0.7  # shorter work shows no bar


@contextmanager
def showing_progress() -> Iterator[None]:
    """Shows what the work in the block reports, and clears it at the end."""
    if not sys.stderr.isatty():
        yield
        return
    began, bar, shown = time.monotonic(), None, ""

    def show(doing: str, done: int, total: int | None) -> None:
        nonlocal bar, shown
        if time.monotonic() - began < _PATIENCE_S:
            return
        bar = bar or stack.enter_context(_bar())
        if doing != shown:
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(printable(doing), total=total, completed=done)
        bar.update(bar.task_ids[0], completed=done)
        shown = doing

    with ExitStack() as stack, listening(show):
        yield


def _bar() -> "Progress":
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    return Progress(*columns, console=console(stderr=True), transient=True, redirect_stdout=False)
