"""Numbers as pandas and spreadsheets save them: `1500.0`, `1.5E+03`, `1,500`, `1 500` and `0,25`."""

import polars as pl

_GROUPED = {",": r"^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$", ".": r"^[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$"}
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_SPACED = r"^[-+]?\d{1,3}([ \u00a0\u202f'’_]\d{3})+([.,]\d*)?$"
_DECIMAL_COMMA = r"^([-+]?\d*),(\d+(?:[eE][-+]?\d+)?)$"


class Notation:
    """Rewrites one column's cells as plain decimals, a piece at a time.

    `1,500` alone may be a thousand times more or less, so the column's other cells decide.
    """

    def __init__(self, commas_separate: bool, least_whole: int | None = None) -> None:
        """`least_whole` is given for a column that holds whole numbers."""
        self._commas_separate, self._least_whole = commas_separate, least_whole
        self._thousands: str | None = None  # the mark between groups of digits; empty if there is none

    def __call__(self, cells: pl.Series) -> pl.Series:
        if not cells.str.contains(r"[, \u00a0\u202f'’_]|^[-+]?[1-9]\d{0,2}\.\d{3}(\.|$)").any():
            return cells
        cell = pl.first()
        cells = _rewritten(cells, cell.str.contains(_SPACED), cell.str.replace_all(r"[^-+\d.,]", ""))
        if self._thousands is None:
            self._thousands = self._mark(cells.drop_nulls())
        for mark, pattern in _GROUPED.items():
            grouped = cell.str.contains(pattern) & (~cell.str.contains(_EITHER_WAY) | (mark == self._thousands))
            cells = _rewritten(cells, grouped, cell.str.replace_all(mark, "", literal=True))
        return cells.str.replace(_DECIMAL_COMMA, "$1.$2")

    def _mark(self, cells: pl.Series) -> str:
        unclear = cells.str.contains(_EITHER_WAY)
        for mark, pattern in _GROUPED.items():
            marked = cells.str.contains(mark, literal=True)
            if not marked.any() or not cells.filter(marked).str.contains(pattern).all():
                continue
            if (marked & ~unclear).any():  # two marks in one number
                return mark
            if self._least_whole is not None:
                as_decimal = cells.filter(marked).str.replace(",", ".").cast(pl.Float64)
                if ((as_decimal % 1 != 0) | (as_decimal < self._least_whole)).any():
                    return mark
            # A program that writes three decimals writes them for small numbers too.
            if mark == "," and (self._commas_separate or cells.str.contains(r"^[-+]?[1-9]\d{0,2}$").any()):
                return mark
        return ""


def _rewritten(cells: pl.Series, which: pl.Expr, how: pl.Expr) -> pl.Series:
    return cells.to_frame().select(pl.when(which).then(how).otherwise(pl.first())).to_series()


def whole(text: pl.Expr) -> pl.Expr:
    """A whole number, also as `1500.0` or `1.5e3`; null if it is none."""
    real = text.cast(pl.Float64, strict=False)
    return pl.coalesce(
        text.cast(pl.Int64, strict=False), pl.when(real % 1 == 0).then(real).cast(pl.Int64, strict=False)
    )
