"""A result's tables, where some are too long to keep in memory unasked."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from bwtrace.tables.spool.spool import Spool


class LongTables(Mapping[str, pl.DataFrame]):
    """Each table is put together when it is first asked for."""

    def __init__(self, spools: Mapping[str, Spool], samples: Mapping[str, pl.DataFrame]) -> None:
        self.spools, self.samples = spools, samples
        self._loaded: dict[str, pl.DataFrame] = {}

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self._loaded:
            self._loaded[name] = self.spools[name].whole()
        return self._loaded[name]

    def __contains__(self, name: object) -> bool:
        return name in self.spools

    def __iter__(self) -> Iterator[str]:
        return iter(self.spools)

    def __len__(self) -> int:
        return len(self.spools)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def tables_of(spools: Mapping[str, Spool], samples: Mapping[str, pl.DataFrame]) -> Mapping[str, pl.DataFrame]:
    """`samples` are the parts of the tables that the estimators saw."""
    tables = LongTables(spools, samples)
    return tables if any(spool.is_long for spool in spools.values()) else dict(tables)


def spooled(tables: Mapping[str, pl.DataFrame], name: str) -> Spool:
    return tables.spools[name] if isinstance(tables, LongTables) else Spool.of(tables[name])


def sampled(tables: Mapping[str, pl.DataFrame], name: str) -> pl.DataFrame:
    return tables.samples[name] if isinstance(tables, LongTables) else tables[name]
