"""The manual's page of tables, from their schemas."""

from bwtrace.output.answers import ANSWERS
from bwtrace.output.comparing.comparison import ERRORS, TRACKING
from bwtrace.tables.schemas import TABLES
from tests.support import ROOT

PAGE = ROOT / "docs" / "tables.md"

_HEAD = """# The tables' columns

Times that end in `_ns` are whole nanoseconds. Sizes are bytes and rates bit/s, both at the IP layer. A question mark
follows the type of a column that may be null. `python -m tests.docs.manual` writes this page from the schemas.

`analyze --out` saves the tables from `packets` to `events`, and `Result.tables` holds them. `answers` is
[a dataset's](batches.md#the-dataset) table, and the last two are those of [a comparison](comparing.md#from-python).
"""


def text():
    parts = [_HEAD]
    for table in (*TABLES, ANSWERS, ERRORS, TRACKING):
        rows = "".join(f"| `{name}` | {dtype}{'?' * null} | {doc} |\n" for name, dtype, doc, null in table.columns)
        parts.append(
            f"## {table.name}\n\nOne row is {table.row}.\n\n| Column | Type | Meaning |\n|---|---|---|\n{rows}"
        )
    return "\n".join(parts)
