import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest

from bwtrace import InputError
from bwtrace.dataset import contents, part
from bwtrace.dataset import folder as dataset
from bwtrace.dataset.folder import append_result
from bwtrace.output.answers import ANSWERS
from tests.batch.traces import small_result
from tests.support import ROOT


def measurements(folder):
    return contents.answers(folder).filter(headline=True, metric="available", path=0)


def test_results_of_one_source_accumulate_in_one_file(tmp_path):
    for _ in range(3):
        append_result(tmp_path / "set", small_result(), "host")
    rows = measurements(tmp_path / "set")
    assert rows["time_ns"].n_unique() == 3
    assert rows["value_bps"].to_list() == [small_result().paths[0].available.value_bps] * 3
    assert len(list(tmp_path.rglob("*.*"))) <= 2  # the hour may have turned


def test_polars_pandas_and_duckdb_read_the_folder_as_it_is(tmp_path):
    pd, duckdb = pytest.importorskip("pandas"), pytest.importorskip("duckdb")
    append_result(tmp_path, small_result(), "one")
    append_result(tmp_path, small_result(), "two")
    table = pl.read_parquet(tmp_path)
    assert table.drop("flows").schema == ANSWERS.empty().schema
    assert len(pd.read_parquet(tmp_path)) == table.height == 2 * small_result().tables["estimates"].height
    sources = duckdb.sql("SELECT DISTINCT source FROM read_parquet(?) ORDER BY 1", params=[f"{tmp_path}/*.parquet"])
    assert sources.fetchall() == [("one",), ("two",)]


def test_writers_side_by_side_lose_nothing(tmp_path):
    script = (
        "import sys, pathlib; from bwtrace.dataset.folder import append_result; from tests.batch.traces import *\n"
        "small_result(); print(flush=True)\n"
        "for _ in range(4): append_result(pathlib.Path(sys.argv[1]), small_result(), 'host')"
    )
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], cwd=ROOT, stdout=subprocess.PIPE) as other:
        result = small_result()
        other.stdout.readline()
        with ThreadPoolExecutor(4) as threads:
            list(threads.map(lambda _: append_result(tmp_path, result, "host"), range(4)))
    assert measurements(tmp_path).height == 8


def test_a_write_that_fails_keeps_what_was_there(tmp_path, monkeypatch):
    append_result(tmp_path / "set", small_result(), "host")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(dataset.os, "fsync", full)
    with pytest.raises(InputError, match="set: cannot be written: no space left"):
        append_result(tmp_path / "set", small_result(), "host")
    assert measurements(tmp_path / "set").height == 1
    assert not list(tmp_path.rglob("*.tmp"))


def test_a_folder_of_other_things_is_refused(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(InputError, match="holds other files"):
        append_result(tmp_path, small_result(), "host")


def test_a_later_format_is_refused_not_misread(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(part, "VERSION", part.VERSION + 1)
        append_result(tmp_path, small_result(), "host")
    with pytest.raises(InputError, match="written by a later bwtrace"):
        contents.answers(tmp_path)
