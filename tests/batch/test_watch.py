import os
import time

import polars as pl
import pytest

from bwtrace.batch import watch
from bwtrace.batch.finding import completeness
from bwtrace.batch.finding.entries import entries
from bwtrace.batch.job import Options
from bwtrace.batch.run import Workers
from tests.batch.traces import in_this_process, sweep, write


def aged(file, seconds):
    os.utime(file, (time.time() - seconds,) * 2)


def complete(folder):
    judge = completeness.Completeness()
    assert judge.among(entries(folder)) == set()
    return sorted(str(entry.name) for entry in judge.among(entries(folder)))


def test_the_newest_file_waits_longer_than_one_with_a_successor(tmp_path, monkeypatch):
    monkeypatch.setattr(completeness, "is_open_for_writing", lambda _: False)
    write(tmp_path, {"a-1200.pcap": "x", "a-1300.pcap": "x", "b.pcap": "x"})
    for name, seconds in (("a-1200.pcap", 3), ("a-1300.pcap", 2), ("b.pcap", 60)):
        aged(tmp_path / name, seconds)
    assert complete(tmp_path) == ["a-1200.pcap", "b.pcap"]


def test_where_nothing_tells_who_writes_the_newest_waits_for_the_rotations_period(tmp_path, monkeypatch):
    monkeypatch.setattr(completeness, "is_open_for_writing", lambda _: None)
    write(tmp_path, {"1200.pcap": "x", "1300.pcap": "x"})
    for quiet_s, done in ((1800, ["1200.pcap"]), (3700, ["1200.pcap", "1300.pcap"])):
        aged(tmp_path / "1200.pcap", quiet_s + 3600)
        aged(tmp_path / "1300.pcap", quiet_s)
        assert complete(tmp_path) == done


def test_a_file_that_is_open_is_not_complete_however_quiet(tmp_path):
    file = write(tmp_path, {"a.pcap": "x"}) / "a.pcap"
    if completeness.is_open_for_writing(file) is None:
        pytest.skip("this system does not tell who has a file open")
    with file.open("ab"):
        aged(file, 10**6)
        assert complete(tmp_path) == []
    assert complete(tmp_path) == ["a.pcap"]


def test_each_file_is_taken_once_and_a_bad_one_fails_once(tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    monkeypatch.setattr(watch, "_PAUSE_S", 0.01)
    folder = tmp_path / "in"
    folder.mkdir()
    rounds = watch.rounds(folder, folder / "set", Options(), Workers())

    def after(files):
        for name in files:
            aged(write(folder, files) / name, 60)
        summary = next(rounds)
        return summary.analysed, list(summary.failures)

    assert after({}) == (0, [])
    assert after({"0.pcap": sweep()}) == (1, [])
    assert after({"bad.pcap": "junk"}) == (0, ["bad.pcap"])
    assert after({"0.pcap": sweep(3e6, 3600)}) == (1, [])
    (folder / "bad.pcap").unlink()
    assert after({}) == (0, [])
    assert pl.read_parquet(folder / "set").filter(pl.col("headline").fill_null(True)).height == 2 * 3
