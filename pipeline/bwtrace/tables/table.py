"""A named table's columns, declared once and checked at the borders."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import polars as pl

from bwtrace.tables.constants import constant_columns


class Column(NamedTuple):
    name: str
    dtype: type[pl.DataType]
    doc: str
    nullable: bool = False


@dataclass(frozen=True)
class Table:
    name: str
    row: str
    columns: tuple[Column, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    @cached_property
    def _empty(self) -> pl.DataFrame:
        return pl.DataFrame(schema={column.name: column.dtype for column in self.columns})

    @cached_property
    def _dtypes(self) -> list[pl.DataType]:
        return self._empty.dtypes

    def empty(self) -> pl.DataFrame:
        return self._empty.clone()

    def conform(self, frame: pl.DataFrame, **constants: object) -> pl.DataFrame:
        """The frame with exactly these columns and types, and these values throughout. A missing nullable column is
        null."""
        given, columns, alike = {column.name: column for column in frame.get_columns()}, [], []
        for (name, _, _, nullable), dtype in zip(self.columns, self._dtypes, strict=True):
            if name in constants or (nullable and name not in given):
                alike.append((name, dtype, constants.get(name)))
                continue
            series = given[name] if given[name].dtype == dtype else given[name].cast(dtype)
            if not nullable and series.has_nulls():
                raise ValueError(f"{self.name}.{name} has nulls")
            columns.append(series)
        columns += constant_columns(alike, frame.height)
        return columns[0].to_frame().hstack(columns[1:])[self.names]

    def build(self, **columns: Any) -> pl.DataFrame:
        """The table from arrays and constants; NaN becomes null."""
        return self.conform(pl.DataFrame(columns, nan_to_null=True))

    def concat(self, frames: list[pl.DataFrame]) -> pl.DataFrame:
        return pl.concat(frames) if frames else self.empty()
