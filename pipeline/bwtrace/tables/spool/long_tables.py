"""A result's tables, where some are too long to keep in memory unasked."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

import polars as pl

from bwtrace.tables.spool.spool import Spool


class LongTables(Mapping[str, pl.DataFrame]):
    """Each table is put together when it is first asked for.

    Both functions take a table's name. `sample` gives the part of it that the estimators saw.
    """

    def __init__(self, names: list[str], spool: Callable[[str], Spool], sample: Callable[[str], pl.DataFrame]) -> None:
        self._names, self.spool, self.sample = names, cache(spool), cache(sample)
        self._loaded: dict[str, pl.DataFrame] = {}

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self._names:
            raise KeyError(name)
        if name not in self._loaded:
            self._loaded[name] = self.spool(name).whole()
        return self._loaded[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def spooled(tables: Mapping[str, pl.DataFrame], name: str) -> Spool:
    return tables.spool(name) if isinstance(tables, LongTables) else Spool.of(tables[name])


def sampled(tables: Mapping[str, pl.DataFrame], name: str) -> pl.DataFrame:
    return tables.sample(name) if isinstance(tables, LongTables) else tables[name]
