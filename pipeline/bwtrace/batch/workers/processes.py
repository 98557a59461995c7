"""Runs tasks in worker processes that last for the whole batch.

The standard library's pools give up, or wait for ever, when a worker dies. Here each worker has one task and
its own pipe, so a death costs that task alone, and the workers end when the parent does.
"""

import multiprocessing
import os
import pickle
import signal
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from types import ModuleType
from typing import NamedTuple, TypeVar

from bwtrace.batch.workers.pickling import pickled
from bwtrace.runtime.process import cores, tune

_Task = TypeVar("_Task")
_Done = TypeVar("_Done")
_THREAD_POOLS = ("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")


class Died(NamedTuple):
    cause: str


def run(
    function: Callable[[_Task], _Done], tasks: Sequence[_Task], workers: int
) -> Generator[tuple[_Task, _Done | Died]]:
    """Each task with what came of it, as they finish."""
    context = multiprocessing.get_context("spawn")  # polars' threads do not survive a fork
    sent = pickled(function)
    workers = min(workers, len(tasks))
    waiting = list(reversed(tasks))
    processes: dict[Connection, BaseProcess] = {}
    busy: dict[Connection, _Task] = {}

    def start() -> Connection:
        here, there = context.Pipe()
        threads = max(cores() // workers, 1)
        processes[here] = context.Process(target=_serve, args=(there, sent, threads), daemon=True)
        with _without_main():
            processes[here].start()
        there.close()
        return here

    def assign(pipe: Connection) -> None:
        busy[pipe] = waiting.pop()
        with suppress(OSError):  # a dead worker shows when its pipe is read
            pipe.send(busy[pipe])

    try:
        for pipe in [start() for _ in range(workers)]:
            assign(pipe)
        while busy:
            ready = wait(list(busy))
            pipe = next(pipe for pipe in busy if pipe in ready)
            task = busy.pop(pipe)
            try:
                done: _Done | Died = pipe.recv()
            except (EOFError, OSError):
                done = _death(processes.pop(pipe))
                pipe.close()
            if waiting:
                assign(start() if isinstance(done, Died) else pipe)
            yield task, done
    finally:
        for pipe, process in processes.items():
            process.kill()
            process.join()
            pipe.close()


@contextmanager
def _without_main() -> Iterator[None]:
    """A spawned process would run the caller's script again, and that would start a batch of its own."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _death(process: BaseProcess) -> Died:
    process.join()
    code = process.exitcode or 0
    if code >= 0:
        return Died(f"its worker exited with status {code}")
    hint = ", perhaps for want of memory" if -code == signal.SIGKILL else ""
    return Died(f"its worker was ended by signal {-code} ({signal.strsignal(-code)}){hint}")


def _serve(pipe: Connection, pickled_function: bytes, threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    for name in _THREAD_POOLS:
        os.environ.setdefault(name, str(threads))
    tune()
    function = pickle.loads(pickled_function)  # only now: its imports size their pools from those variables
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(function(pipe.recv()))
