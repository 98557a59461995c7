"""The folder that `analyze --out` writes: the answer, its report and every table."""

from pathlib import Path

from bwtrace.output.files import as_json, write_table, write_text
from bwtrace.tables.result import Result, as_saved
from bwtrace.tables.schemas import TABLES
from bwtrace.tables.spool.long_tables import spooled


def result_files(folder: Path) -> list[Path]:
    return [*(folder / f"{table.name}.parquet" for table in TABLES), folder / "result.json", folder / "report.html"]


def save_result(result: Result, folder: Path) -> None:
    from bwtrace.output.report.page import result_page  # Jinja is slow to import

    *table_files, answer_file, report_file = result_files(folder)
    for file in table_files:
        write_table(spooled(result.tables, file.stem), file)
    write_text(as_json(as_saved(result)), answer_file)
    write_text(result_page(result, folder.resolve().name), report_file)
