"""A result's tables, where some are too long to keep in memory unasked."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

import polars as pl

from bwtrace.tables.spool.spool import Spool


class ShortTables(dict[str, pl.DataFrame]):
    """`fits` are the response curves that the analysis fitted, by path, so that a report need not fit them again."""

    def __init__(self, tables: Mapping[str, pl.DataFrame], fits: Mapping[int, Any]) -> None:
        super().__init__(tables)
        self.fits = fits


class LongTables(Mapping[str, pl.DataFrame]):
    """Each table is put together when it is first asked for.

    Both functions take a table's name. `sample` gives the part of it that the estimators saw.
    """

    def __init__(
        self,
        names: list[str],
        spool: Callable[[str], Spool],
        sample: Callable[[str], pl.DataFrame],
        fits: Mapping[int, Any],
    ) -> None:
        self._names, self.spool, self.sample, self.fits = names, cache(spool), cache(sample), fits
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
        return ShortTables, (dict(self), self.fits)


def spooled(tables: Mapping[str, pl.DataFrame], name: str) -> Spool:
    return tables.spool(name) if isinstance(tables, LongTables) else Spool.of(tables[name])


def fitted(tables: Mapping[str, pl.DataFrame], path: int, fit_again: Callable[[], Any]) -> Any:
    """Tables that were read from their files do not have the fits."""
    return tables.fits.get(path) if isinstance(tables, ShortTables | LongTables) else fit_again()


def sampled(tables: Mapping[str, pl.DataFrame], name: str) -> pl.DataFrame:
    return tables.sample(name) if isinstance(tables, LongTables) else tables[name]
