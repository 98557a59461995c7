"""Runs tasks on a Dask cluster, as `processes` does on this machine."""

import logging
from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any, TypeVar

from bwtrace.batch.workers.pickling import call, pickled
from bwtrace.batch.workers.processes import Died
from bwtrace.tables.errors import InputError, UsageError

_Task = TypeVar("_Task")
_Done = TypeVar("_Done")
_CONNECT_S = 10


def run(
    function: Callable[[_Task], _Done], tasks: Sequence[_Task], address: str
) -> Generator[tuple[_Task, _Done | Died]]:
    """The scheduler gives a dead worker's tasks to others, and gives up on one that keeps killing them."""
    try:
        import distributed
    except ImportError:
        raise UsageError("--scheduler needs Dask: install bwtrace with its `dask` extra") from None
    dask: Any = distributed
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it logs a lost scheduler as a traceback
    try:
        client = dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(address, "no Dask scheduler answers there") from None
    with client:
        sent = partial(call, pickled(function))  # as bytes, or the scheduler would pickle it anew in its own way
        futures = dict(zip(client.map(sent, tasks, key="bwtrace", pure=False), tasks, strict=True))
        for future in dask.as_completed(list(futures), loop=client.loop):
            task = futures.pop(future)
            if future.cancelled():
                raise InputError(address, "the scheduler was lost; run the batch again to resume")
            try:
                done = future.result()
            except dask.KilledWorker:
                done = Died("every worker that took it died")
            except Exception as problem:
                done = Died(f"its worker could not run it: {problem!r}")
            yield task, done
