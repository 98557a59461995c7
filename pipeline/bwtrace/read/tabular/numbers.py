"""Numbers as pandas and spreadsheets save them: `1500.0`, `1.5E+03`, `1,500`, `1 500` and `0,25`."""

from collections.abc import Mapping

import polars as pl

_GROUPED = {",": r"^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$", ".": r"^[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$"}
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_SPACED = r"^[-+]?\d{1,3}([ \u00a0\u202f'’_]\d{3})+([.,]\d*)?$"
_UNUSUAL = r"[, \u00a0\u202f'’_]|^[-+]?[1-9]\d{0,2}\.\d{3}(\.|$)"
_DECIMAL = r"^([-+]?\d*){}(\d+(?:[eE][-+]?\d+)?)$"
_CELL = pl.first()


class Notation:
    """Rewrites a table's numbers as plain decimals, a piece at a time.

    `1,500` alone may be a thousand times more or less, so the table's other cells decide.
    """

    def __init__(self, least: Mapping[str, int | None], commas_separate: bool) -> None:
        """`least` names the columns of numbers, with the least value of those that hold whole ones."""
        self._least, self._commas_separate = least, commas_separate
        self._thousands: str | None = None  # the mark between groups of digits; empty if there is none

    def __call__(self, table: pl.DataFrame) -> pl.DataFrame:
        columns = [table[name] for name in self._least if table.schema[name] == pl.String]
        unusual = [cells for cells in columns if cells.str.contains(_UNUSUAL).any()]
        if unusual and self._thousands is None:
            self._thousands = self._mark([cells.drop_nulls() for cells in columns])
        return table.with_columns(map(self._plain, unusual))

    def _plain(self, cells: pl.Series) -> pl.Series:
        cells = _rewritten(cells, _CELL.str.contains(_SPACED), _CELL.str.replace_all(r"[^-+\d.,]", ""))
        for mark, pattern in _GROUPED.items():
            grouped = _CELL.str.contains(pattern) & (~_CELL.str.contains(_EITHER_WAY) | (mark == self._thousands))
            cells = _rewritten(cells, grouped, _CELL.str.replace_all(mark, "", literal=True))
        return cells.str.replace(_DECIMAL.format(","), "$1.$2")

    def _mark(self, columns: list[pl.Series]) -> str:
        decimal = {mark for mark in _GROUPED if any(_is_decimal(cells, mark) for cells in columns)}
        for mark in (mark for mark in _GROUPED if mark not in decimal):
            if any(_must_group(cells, mark, self._least[cells.name]) for cells in columns):
                return mark
        # A program that writes three decimals writes them for small numbers too.
        likely = "." in decimal or self._commas_separate or any(map(self._has_small_whole_times, columns))
        return "," if likely and "," not in decimal else ""

    def _has_small_whole_times(self, cells: pl.Series) -> bool:
        return self._least[cells.name] is None and cells.str.contains(r"^[-+]?[1-9]\d{0,2}$").any()


def _is_decimal(cells: pl.Series, mark: str) -> bool:
    return (cells.str.contains(_DECIMAL.format(f"[{mark}]")) & ~cells.str.contains(_EITHER_WAY)).any()


def _must_group(cells: pl.Series, mark: str, least: int | None) -> bool:
    """Whether a number has two marks, or would be no whole number of its column's if this one were decimal."""
    grouped = cells.filter(cells.str.contains(_GROUPED[mark]))
    as_decimal = grouped.str.replace(",", ".").cast(pl.Float64, strict=False)
    return as_decimal.has_nulls() or (least is not None and ((as_decimal % 1 != 0) | (as_decimal < least)).any())


def _rewritten(cells: pl.Series, which: pl.Expr, how: pl.Expr) -> pl.Series:
    return cells.to_frame().select(pl.when(which).then(how).otherwise(_CELL)).to_series()


def whole(text: pl.Expr) -> pl.Expr:
    """A whole number, also as `1500.0` or `1.5e3`; null if it is none."""
    real = text.cast(pl.Float64, strict=False)
    return pl.coalesce(
        text.cast(pl.Int64, strict=False), pl.when(real % 1 == 0).then(real).cast(pl.Int64, strict=False)
    )
