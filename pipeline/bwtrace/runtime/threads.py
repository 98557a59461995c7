"""Runs a function on several cores. numpy, polars and the kernels all release the interpreter's lock."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

import polars as pl

_In = TypeVar("_In")
_Out = TypeVar("_Out")

_MOST = 4  # each holds a piece of the trace; polars spreads its share of the work over any further cores


def thread_count() -> int:
    return min(pl.thread_pool_size(), _MOST)


def one_ahead(items: Iterator[_Out]) -> Iterator[_Out]:
    """The same items. The next is made on another core while the caller works on this one."""
    if thread_count() == 1:
        yield from items
        return
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(list, islice(items, 1))
        while made := coming.result():
            coming = pool.submit(list, islice(items, 1))
            yield made.pop()


def in_parallel(function: Callable[[_In], _Out], items: Iterable[_In]) -> Iterator[_Out]:
    """Like `map`. At most `thread_count() + 1` items are taken before their results are."""
    rest, threads = iter(items), thread_count()
    first = list(islice(rest, 2))
    if len(first) < 2 or threads == 1:
        yield from map(function, chain(first, rest))
        return
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[_Out]] = deque(pool.submit(function, item) for item in first)
        first.clear()
        for item in rest:
            running.append(pool.submit(function, item))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
