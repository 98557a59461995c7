import csv
import io
import json
import os
import shutil

import polars as pl
import pytest

from bwtrace.batch.workers import cluster, processes
from tests.batch.servers import free_address
from tests.batch.traces import capture, experiment, link_records, probes_only, sweep, write, zipped
from tests.support import ROOT, pcap, run

pytestmark = pytest.mark.usefixtures("here")


def batch(*more):
    return run("batch", "in", "-o", "in/set", *more)


def exported(folder="in/set"):
    return list(csv.DictReader(io.StringIO(run("export", folder, "--format", "csv").stdout)))


def test_the_table_has_the_truth_beside_the_estimate(tmp_path):
    write(tmp_path / "in", experiment())
    done = batch()
    header, row = done.stdout.splitlines()
    assert (done.exit_code, header.split()[-2:]) == (0, ["Truth", "Error"])
    assert row.startswith("exp/node-a-link0") and row.split()[-3:-1] == ["6.00", "Mb/s"]


def test_a_rerun_does_only_what_changed(tmp_path):
    write(tmp_path / "in", {"a.pcap": sweep(), "b.pcap": sweep()})
    assert "2 analysed, 0 unchanged" in batch().stderr
    run("export", "in/set", "--format", "csv", "-o", "in/answers.csv")
    assert "0 analysed, 2 unchanged, 0 failed" in batch().stderr
    write(tmp_path / "in", {"a.pcap": sweep(3e6)})
    assert "1 analysed, 1 unchanged" in batch().stderr
    assert [round(float(r["value_bps"]) / 1e6) for r in exported() if r["metric"] == "available"] == [7, 6]
    (tmp_path / "in/b.pcap").unlink()
    assert "1 analysed, 0 unchanged" in batch("--capacity", "10M").stderr
    assert "0 analysed, 1 unchanged" in batch("--capacity", "10Mbps").stderr
    assert {row["source"] for row in exported()} == {"a.pcap", "b.pcap"}


def test_a_capture_that_becomes_a_sender_loses_its_own_result(tmp_path):
    write(tmp_path / "in", {"sender.pcap": capture(probes_only(link_records()[0]))})
    batch()
    write(tmp_path / "in", {"receiver.pcap": sweep()})
    batch()
    assert {row["source"] for row in exported()} == {"receiver.pcap"}


def test_two_folders_share_a_dataset_and_a_copy_counts_once(tmp_path):
    write(tmp_path, {"in/a.pcap": sweep(), "copy/a.pcap": sweep(), "later/a.pcap": sweep(3e6)})
    for folder in ("in", "copy", "later"):
        run("batch", folder, "-o", "set")
    assert len(exported("set")) == 2 * 3


def test_bad_files_are_recorded_and_do_not_stop_the_rest(tmp_path):
    damaged = bytearray(zipped({"x.pcap": sweep()}))
    damaged[200:210] = bytes(10)
    bad = {"junk.pcap": "hello", "empty.pcap": "", "cut.zip": damaged[:300], "crc.zip": damaged, "trace_a-l.recv": ""}
    write(tmp_path / "in", bad | {"good.pcap": sweep()})
    done = batch()
    assert done.exit_code == 1
    assert "junk.pcap: is not a capture" in done.stderr and "1 analysed, 0 unchanged, 5 failed" in done.stderr
    failures = dict(pl.read_parquet("in/set").drop_nulls("failure").select("source", "failure").rows())
    assert failures.keys() == {"junk.pcap", "empty.pcap", "cut.zip", "crc.zip/x.pcap", "a-l"}
    assert "fault in bwtrace" not in done.stderr and "no .xmit" in failures["a-l"]
    assert batch().exit_code == 1
    for name in bad:
        (tmp_path / "in" / name).unlink()
    assert batch().exit_code == 0
    assert pl.read_parquet("in/set")["failure"].count() == 0


def test_a_trace_without_probes_is_not_counted_as_analysed(tmp_path):
    write(tmp_path / "in", {"good.pcap": sweep(), "quiet.pcap": pcap([])})
    assert "1 analysed, 0 unchanged, 0 failed, 1 without probes" in batch().stderr
    assert pl.read_parquet("in/set")["source"].unique().to_list() == ["good.pcap"]


def test_a_dead_worker_is_recorded(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "run", lambda _, tasks, __: ((task, processes.Died("killed")) for task in tasks))
    write(tmp_path / "in", {"a.pcap": sweep()})
    assert batch().exit_code == 1
    assert pl.read_parquet("in/set").select("source", "failure").rows() == [("a.pcap", "killed")]


def test_a_damaged_part_is_named_and_a_rerun_mends_it(tmp_path):
    write(tmp_path / "in", {"a.pcap": sweep()})
    batch()
    (part,) = (tmp_path / "in/set").iterdir()
    part.write_bytes(part.read_bytes()[:100])
    done = run("export", "in/set", "--format", "csv")
    assert done.exit_code == 1 and f"{part.name}: is damaged" in done.stderr
    assert "1 analysed" in batch().stderr


def test_names_cannot_drive_the_terminal(tmp_path):
    write(tmp_path / "in", {"[red]\x1b[2J\n.pcap": sweep(), os.fsdecode(b"\xff\x1b.pcap"): "junk"})
    done = batch()
    assert r"[red]\x1b[2J\n.pcap" in done.stdout and r"\udcff\x1b.pcap: is not" in done.stderr
    assert "\x1b" not in done.output


def test_an_analysis_folder_serves_as_a_dataset(tmp_path):
    write(tmp_path, {"a.pcap": sweep()})
    (path,) = json.loads(run("analyze", "a.pcap", "--json", "--out", "out").stdout)["paths"]
    row = exported("out")[0]
    assert (row["source"], float(row["value_bps"])) == ("out", path["available"]["value_bps"])
    run("report", "out", "-o", "again.html")
    assert (tmp_path / "again.html").read_text() == (tmp_path / "out/report.html").read_text()
    assert run("export", "out", "--format", "csv", "-o", "out/result.json").exit_code == 2


@pytest.mark.parametrize(
    ("command", "status", "words"),
    [
        ("batch none -o set", 1, "none: no such file"),
        ("batch empty -o set", 1, "empty: holds no capture"),
        ("batch in -o in", 1, "in: holds other files"),
        ("batch in -o in/a.pcap", 1, "a.pcap: cannot be written"),
        ("batch in -o set --probes me", 2, "--probes takes"),
        ("batch in -o set --estimator none", 2, "none"),
        (f"batch in -o set --scheduler {free_address()}", 1, "no Dask scheduler answers"),
        ("export in --format csv", 1, "in: is neither a dataset"),
        ("export none --format csv", 1, "none: no such file"),
        ("export in --format xml", 2, "choose from prometheus, influx, csv"),
        ("report broken", 1, "result.json: is damaged"),
    ],
    ids=range(11),
)
def test_mistakes_get_one_line(tmp_path, monkeypatch, command, status, words):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.1)
    write(tmp_path, {"in/a.pcap": sweep(), "empty/notes": "", "broken/result.json": "[1"})
    done = run(*command.split())
    (line,) = done.stderr.splitlines()
    assert done.exit_code == status and words in line


@pytest.mark.parametrize("stored", sorted((ROOT / "tests/data").glob("dataset-*/")), ids=lambda folder: folder.name)
def test_datasets_of_every_earlier_version_still_open(tmp_path, stored):
    """Never regenerate these: add one for a new format."""
    shutil.copytree(stored, "set")
    then = csv.DictReader(io.StringIO(stored.with_suffix(".csv").read_text()))
    assert all(old.items() <= new.items() for old, new in zip(then, exported("set"), strict=True))
    assert (
        f'bwtrace_failed_inputs{{dataset="{tmp_path}/set"}} 1' in run("export", "set", "--format", "prometheus").stdout
    )
    assert "span=window" in run("export", "set", "--format", "influx").stdout
    assert run("report", "set").exit_code == 0
    assert all(words in (tmp_path / "report.html").read_text() for words in ("Response curve", "against truth"))
