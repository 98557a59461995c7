"""Text files as people save them: any Unicode encoding, any line ending, times without rounding."""

import codecs

import numpy as np
import polars as pl

from bwtrace.read.source import Source

MAX_LINE_BYTES = 1 << 16
DAY_NS = 86_400 * 10**9
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(data: bytes) -> str:
    """Text with plain newlines. Bytes that are not UTF-8 are taken as Windows' western code page."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and len(data) >= 4 and (data[0:4:2] == b"\0\0") != (data[1:4:2] == b"\0\0"):
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = codecs.getincrementaldecoder(encoding or "utf-8")().decode(data)
    except UnicodeError:
        text = data.decode(encoding or "cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_text(source: Source, warnings: list[str]) -> str:
    data, chunk, since_newline = bytearray(), np.empty(1 << 22, np.uint8), 0
    while count := source.read_into(chunk.data):
        ends = np.flatnonzero((chunk[:count] == 10) | (chunk[:count] == 13))
        lengths = np.diff(ends, prepend=-since_newline, append=count)
        if lengths.max() > MAX_LINE_BYTES:
            raise source.error(f"has a line of more than {MAX_LINE_BYTES:,} bytes")
        since_newline = lengths[-1]
        data += chunk[:count].data
    text = decode(bytes(data))
    if source.cut_off:
        warnings.append(f"{source.name}: cut off; using the lines before the cut")
        return text[: text.rfind("\n") + 1]
    return text


def lines(source: Source, warnings: list[str]) -> pl.DataFrame:
    """Columns `line` (its number) and `text` (trimmed), without the blank ones."""
    text = pl.Series("text", [read_text(source, warnings)]).str.split("\n").explode().str.strip_chars()
    return text.to_frame().with_row_index("line", 1).filter(pl.col("text") != "")


def refuse_first(source: Source, bad: pl.DataFrame, cause: str) -> None:
    """Stop at the first of these rows, if there is one."""
    if bad.height:
        raise source.error(f"line {bad['line'][0]:,} {cause}")


def fields(source: Source, text: pl.DataFrame, pattern: str, what: str, warnings: list[str]) -> pl.DataFrame:
    """The pattern's named groups in each line. Only the last line may fail to match, as when it is cut off."""
    rows = text.select("line", pl.col("text").str.extract_groups(pattern)).unnest("text")
    unreadable = pl.nth(1).is_null()
    if rows.height > 1 and rows.tail(1).select(unreadable).item():
        warnings.append(f"{source.name}: cut off in its last line; using the lines before it")
        rows = rows.head(-1)
    refuse_first(source, rows.filter(unreadable), f"is not {what}")
    if rows.is_empty():
        raise source.error(f"has no line that is {what}")
    return rows


def clock_ns(text: pl.Expr) -> pl.Expr:
    """A time of day, or a number of seconds."""
    parts = text.str.replace_all(" ", "").str.replace(",", ".").str.extract_groups(r"^(?:(\d\d?):(\d\d?):)?([\d.]+)$")
    hours, minutes = (parts.struct[k].cast(pl.Int64, strict=False).fill_null(0) for k in (0, 1))
    return (hours * 60 + minutes) * 60 * 10**9 + decimal_ns(parts.struct[2], 10**9)


def unwrapped(time: pl.Expr, period_ns: int = DAY_NS) -> pl.Expr:
    """Times that start again from zero, as at midnight, made to run on."""
    wraps = (period_ns // 2 - time.forward_fill().diff().fill_null(0)) // period_ns
    return time + wraps.cum_sum() * period_ns


def decimal_ns(text: pl.Expr, unit_ns: int) -> pl.Expr:
    """A decimal number of units as nanoseconds, exactly: a float cannot hold a time since 1970. Null if bad."""
    number = text.cast(pl.Decimal(38, 12), strict=False)
    return (pl.when(number.abs() < 2**62 // unit_ns).then(number) * unit_ns).round().cast(pl.Int64, strict=False)
