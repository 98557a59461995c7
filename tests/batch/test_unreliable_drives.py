import os
from types import SimpleNamespace

import polars as pl
import pytest

from bwtrace import UsageError
from bwtrace.batch import watch
from bwtrace.batch.finding.entries import entries
from bwtrace.batch.job import Options
from bwtrace.batch.run import Workers, run_batch
from bwtrace.batch.work import work
from bwtrace.batch.workers import processes
from bwtrace.output.files import protect
from tests.batch.traces import in_this_process, sweep, write

DAMAGE = {
    "truncated": lambda whole: whole[: len(whole) // 2],
    "emptied": lambda _: b"",
    "garbage": lambda whole: whole[::-1],
    "rows zeroed, footer whole": lambda whole: whole[:100] + bytes(2000) + whole[2100:],
}


def test_a_rerun_repairs_a_part(tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    folder, dataset = write(tmp_path / "in", {"a.pcap": sweep()}), tmp_path / "set"
    (part,) = run_batch(folder, dataset, Options()).files
    whole, rows = part.read_bytes(), pl.read_parquet(dataset)
    for name, damage in DAMAGE.items():
        part.write_bytes(damage(whole))
        assert run_batch(folder, dataset, Options()).analysed == 1, name
        assert pl.read_parquet(dataset).equals(rows)
    assert run_batch(folder, dataset, Options()).unchanged == 1


def add(folder, name, later_s=0):
    os.utime(write(folder, {name: sweep(later_s=later_s)}) / name, (10**9, 10**9))


def watching(tmp_path, monkeypatch, on_pause):
    """The rounds of a watch that has analysed one trace, and what it tells."""
    in_this_process(monkeypatch)
    told, pauses = [], iter(range(30))
    clock = SimpleNamespace(monotonic=watch.time.monotonic, sleep=lambda _: on_pause(told, next(pauses)))
    monkeypatch.setattr(watch, "time", clock)
    add(tmp_path / "in", "a.pcap")
    rounds = watch.rounds(tmp_path / "in", tmp_path / "set", Options(), Workers(), tell=told.append)
    assert [next(rounds).analysed for _ in range(2)] == [0, 1]
    return rounds, told


def sources(dataset):
    return sorted(set(pl.read_parquet(dataset).filter(pl.col("failure").is_null())["source"]))


@pytest.mark.parametrize("gone", ["in", "set"])
def test_a_watch_outlives_a_folder_that_vanishes(tmp_path, monkeypatch, gone):
    def come_back(_, pause):
        if pause == 10:
            (tmp_path / "away").rename(tmp_path / gone)

    rounds, told = watching(tmp_path, monkeypatch, come_back)
    add(tmp_path / "in", "b.pcap", 3600)
    (tmp_path / gone).rename(tmp_path / "away")
    assert (next(rounds).analysed, sources(tmp_path / "set")) == (1, ["a.pcap", "b.pcap"])
    assert len(told) == 2 and told[0].startswith(f"{tmp_path / gone}: no such file") and "again" in told[1]


@pytest.mark.slow
def test_a_trace_whose_folder_vanished_under_its_worker_is_tried_again(tmp_path, monkeypatch):
    def come_back(told, _):
        if told and (tmp_path / "away").exists():
            in_this_process(monkeypatch)
            (tmp_path / "away").rename(tmp_path / "in")

    def vanishing(_, jobs, __):
        (tmp_path / "in").rename(tmp_path / "away")
        yield jobs[0], work(jobs[0], Options())

    rounds, _ = watching(tmp_path, monkeypatch, come_back)
    add(tmp_path / "in", "b.pcap", 3600)
    monkeypatch.setattr(processes, "run", vanishing)
    assert (next(rounds).failures, sources(tmp_path / "set")) == ({}, ["a.pcap", "b.pcap"])


@pytest.mark.slow
def test_a_watch_replaces_a_part_that_was_deleted(tmp_path, monkeypatch):
    rounds, _ = watching(tmp_path, monkeypatch, lambda *_: None)
    next((tmp_path / "set").iterdir()).unlink()
    assert (next(rounds).analysed, sources(tmp_path / "set")) == (1, ["a.pcap"])


def test_a_drive_without_inode_numbers(tmp_path, monkeypatch):
    write(tmp_path, {"a.pcap": "x", "deep/b.pcap": "y"})
    (tmp_path / "deep" / "loop").symlink_to(tmp_path)
    (tmp_path / "again.pcap").symlink_to(tmp_path / "a.pcap")
    real = type(tmp_path).stat

    def unnumbered(path, **how):
        status = real(path, **how)
        return SimpleNamespace(
            **{name: getattr(status, name) for name in dir(status) if name[:3] == "st_"} | {"st_ino": 0}
        )

    monkeypatch.setattr(type(tmp_path), "stat", unnumbered)
    assert [str(entry.name) for entry in entries(tmp_path)] == ["a.pcap", "deep/b.pcap"]
    protect([tmp_path / "a.pcap"], tmp_path / "deep" / "b.pcap")
    with pytest.raises(UsageError, match="is an input"):
        protect([tmp_path / "a.pcap"], tmp_path / "again.pcap")
