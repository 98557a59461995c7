"""A folder of captures, through `batch` and `export`."""

import csv
import gzip
import io
import json
import os
import shutil
import time

import polars as pl
import pytest

from bwtrace.output.answers import ANSWERS
from tests.batch.traces import capture, experiment, link_records, probes_only, sweep, write, zipped
from tests.support import EPOCH_NS, ROOT, run

pytestmark = pytest.mark.usefixtures("here")
HOUR_S, EPOCH_S = 3600, EPOCH_NS // 10**9


def batch(*more, folder="in"):
    return run("batch", folder, "-o", "set", *more)


def available():
    rows = csv.DictReader(io.StringIO(run("export", "set", "--format", "csv").stdout))
    return [row for row in rows if row["metric"] == "available"]


def megabits():
    return [round(float(row["value_bps"]) / 1e6) for row in available()]


def series(form):
    """The samples of the available bandwidth, by series."""
    found = {}
    for line in run("export", "set", "--format", form).stdout.splitlines():
        if line.startswith("bwtrace_available_bytes") or "metric=available" in line:
            name, _, sample = line.partition(" ")
            found.setdefault(name, []).append(sample)
    return found


def test_hourly_captures_are_one_series_from_the_first_on(tmp_path, a_day_later):
    write(tmp_path, {"in/01/2300.pcap": sweep()})
    batch()
    first = {form: list(series(form)) for form in ("prometheus", "openmetrics", "influx")}
    write(tmp_path, {"in/02/0000.pcap": sweep(3e6, HOUR_S), "in/02/0100.pcap": sweep(5e6, 2 * HOUR_S)})
    batch()
    for form, samples in (("prometheus", 1), ("openmetrics", 3), ("influx", 3)):
        assert {name: len(found) for name, found in series(form).items()} == dict.fromkeys(first[form], samples)
    ((name, (newest,)),) = series("prometheus").items()
    assert 'source="01/2300.pcap"' in name and 8 * float(newest) == pytest.approx(5e6, rel=0.02)
    assert [row["source"] for row in available()] == ["01/2300.pcap", "02/0000.pcap", "02/0100.pcap"]


def test_a_backfill_says_what_it_left_out(tmp_path, a_day_later):
    write(tmp_path, {"in/old.pcap": sweep(), "in/new.pcap": sweep(3e6, 22 * HOUR_S)})
    fed, exported = batch("--feed", "openmetrics=past.txt"), run("export", "set", "--format", "openmetrics")
    assert all("left out 1 answer of the last 3 hours" in done.stderr for done in (fed, exported))
    assert (tmp_path / "past.txt").read_text() == exported.stdout
    assert [len(samples) for samples in series("openmetrics").values()] == [1]


def test_a_label_tells_apart_paths_with_the_same_addresses(tmp_path):
    for site, load_bps in (("oslo", 4e6), ("rome", 3e6)):
        write(tmp_path / site, {f"{k}.pcap": sweep(load_bps, k * HOUR_S) for k in range(2)})
        batch("--label", site, folder=site)
    assert {name.count("oslo"): len(found) for name, found in series("influx").items()} == {2: 2, 0: 2}
    assert sorted(zip((row["label"] for row in available()), megabits(), strict=True)) == [
        ("oslo", 6), ("oslo", 6), ("rome", 7), ("rome", 7),
    ]  # fmt: skip
    run("report", "set")
    assert all(f"10.0.0.2 ({site})" in (tmp_path / "report.html").read_text() for site in ("oslo", "rome"))


def test_traces_of_the_same_time_are_not_one_history(tmp_path):
    write(tmp_path / "in", {f"{site}/{k}.pcap": sweep(4e6, k * HOUR_S) for site in "ab" for k in range(3)})
    (tmp_path / "in/a/1.pcap").unlink()
    batch()
    assert [len(found) for found in series("influx").values()] == [2, 3]


def test_a_reused_name_keeps_the_earlier_result(tmp_path):
    for hour, load_bps in enumerate((4e6, 3e6, 5e6)):
        write(tmp_path, {"in/latest.pcap": sweep(load_bps, hour * HOUR_S)})
        batch()
    assert megabits() == [6, 7, 5]
    write(tmp_path, {"in/latest.pcap": "junk"})
    assert batch().exit_code == 1 and megabits() == [6, 7, 5]
    write(tmp_path, {"in/latest.pcap": sweep(5e6, 2 * HOUR_S)})
    assert batch().exit_code == 0
    assert pl.read_parquet("set").filter(headline=True, metric="available").height == 3
    assert len(series("influx")) == 1


def test_a_file_that_grew_or_was_compressed_is_the_same_measurement(tmp_path):
    write(tmp_path, {"in/a.pcap": capture(probes_only(link_records()[1])[:200])})
    batch()
    write(tmp_path, {"in/a.pcap": sweep()})
    batch()
    assert megabits() == [6]
    (tmp_path / "in/a.pcap").unlink()
    write(tmp_path, {"in/a.pcap.gz": gzip.compress(sweep())})
    batch("--label", "renamed")
    assert [(row["source"], row["label"]) for row in available()] == [("a.pcap.gz", "renamed")]


def test_joined_parts_equal_the_whole_and_replace_their_own_results(tmp_path):
    records = probes_only(link_records()[1])
    write(tmp_path / "in", {f"cut.pcap{k or ''}": capture(records[200 * k : 200 * k + 200]) for k in range(4)})
    write(tmp_path / "in", {"whole.pcap": sweep()})
    batch()
    assert len(available()) == 5
    batch("--join")
    joined, whole = available()
    assert joined == whole | {"source": "cut.pcap"}


def test_hosts_and_ports_are_chosen_and_a_file_without_them_is_no_failure(tmp_path):
    write(tmp_path / "in", {"busy.pcap": capture(link_records()[1]), "quiet.pcap": sweep(), **experiment()})
    done = batch("--src", "10.0.0.3")
    assert done.exit_code == 0 and "quiet.pcap: has no packets from the hosts" in done.stderr
    assert [(row["source"], row["src"]) for row in available()] == [
        ("busy.pcap", "10.0.0.3"),
        ("exp/node-a-link0", "10.0.0.3"),
    ]
    batch("--dst", "10.0.0.0/24", "--port", "5201")
    assert ({row["src"] for row in available()}, megabits()) == ({"10.0.0.1"}, [6, 6, 6])
    assert float(available()[1]["truth_bps"]) == pytest.approx(6e6, rel=0.005)


def test_two_labelled_views_of_one_folder_share_a_dataset(tmp_path):
    write(tmp_path / "in", {"busy.pcap": capture(link_records()[1])})
    batch("--port", "5201", "--label", "probes")
    batch("--port", "9", "--label", "load")
    assert {(row["label"], row["src"]) for row in available()} == {("probes", "10.0.0.1"), ("load", "10.0.0.3")}


def test_an_earlier_dataset_takes_new_results_and_stays_one_table(tmp_path):
    shutil.copytree(ROOT / "tests/data/dataset-1", "set")
    before = pl.read_parquet("set")
    write(tmp_path, {"in/a.pcap": sweep()})
    batch()
    after = pl.read_parquet("set")
    assert after.columns == [*ANSWERS.names, "flows"]
    assert after.filter(pl.col("source") != "a.pcap").select(before.columns).equals(before)
    assert run("report", "set").exit_code == 0 and "Response curve" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("target", ["set/report.html", "set/pages/report.html"])
def test_a_report_does_not_spoil_the_datasets_folder(tmp_path, target):
    write(tmp_path, {"in/a.pcap": sweep()})
    batch()
    assert "set.report.html beside the dataset" in run("report", "set", "-o", target).stderr
    assert "Response curve" in (tmp_path / "set.report.html").read_text()
    assert pl.read_parquet("set").height


@pytest.mark.parametrize(
    ("feed", "words"),
    [
        ("x.prom", "a format and a file"),
        ("xml=x", "choose from"),
        ("csv=set/x", "in the dataset"),
        ("csv=in/a.pcap", "is a capture"),
    ],
)
def test_a_feed_that_would_do_harm_is_refused(tmp_path, feed, words):
    write(tmp_path, {"in/a.pcap": sweep()})
    done = batch("--feed", feed)
    assert done.exit_code == 2 and words in done.stderr


def test_a_feed_is_what_export_gives(tmp_path):
    write(tmp_path, {"in/a.pcap": sweep(), "in/b.pcap": "junk"})
    batch("--feed", "prometheus=out/now.prom", "--feed", "influx=out/all.lp")
    for form, name in (("prometheus", "now.prom"), ("influx", "all.lp")):
        assert (tmp_path / "out" / name).read_text() == run("export", "set", "--format", form).stdout


def dated(folder, name, content, written_s=EPOCH_S):
    os.utime(write(folder / "in", {name: content}) / name, (written_s, written_s))
    told = batch().stderr
    return available()[0]["time"], available()[0]["dated_by"], told


TABLE = "send_time,recv_time,size\n" + "".join(f"{k / 100:.3f},{k / 100 + 0.005:.3f},1500\n" for k in range(300))
PINGS = "".join(f"23:50:{k:02}.000000 64 bytes from 10.0.0.2: icmp_seq={k} ttl=64 time=1.0 ms\n" for k in range(30))


def test_relative_times_end_when_the_file_was_written(tmp_path):
    when, by, told = dated(tmp_path, "t.csv", TABLE)
    assert (when, by) == ("2027-01-15T08:00:00.000Z", "file") and "file was last written" in told
    assert dated(tmp_path, "t.csv", TABLE, EPOCH_S + HOUR_S)[0] == "2027-01-15T09:00:00.000Z"
    assert len(available()) == 1  # a copy is no new measurement
    batch("--window", "1s")
    assert [row["time"][11:23] for row in available()[1:]] == ["08:59:58.005", "08:59:59.005", "09:00:00.005"]
    assert [row["end_s"] for row in available()[1:]] == ["1", "2", "3"]


@pytest.mark.parametrize(("zone", "ended"), [("UTC0", "2027-01-14T23:50:29"), ("EST5", "2027-01-15T04:50:29")])
def test_times_of_day_get_the_last_such_day_before_the_file_was_written(tmp_path, monkeypatch, zone, ended):
    with monkeypatch.context() as there:
        there.setenv("TZ", zone)
        time.tzset()
        when, by, _ = dated(tmp_path, "ping.txt", PINGS)
    time.tzset()
    assert (when[:19], by) == (ended, "file")


def test_mgen_tells_the_time_of_day_in_utc(tmp_path):
    log = (ROOT / "tests/data/logs/mgen.log").read_bytes()
    assert dated(tmp_path, "mgen.log", log)[0].startswith("2027-01-14T17:48:1")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (
            "link.log",
            "# mahimahi mm-link (Uplink)\n# init timestamp: 1772366400000\n"
            + "".join(f"{k} + 1504\n{k + 1} # 1504\n{k + 1} - 1504 1\n" for k in range(0, 2000, 10)),
        ),
        (
            "fields.txt",
            "frame.time_relative\tframe.time_utc\tip.src\tip.dst\tip.len\n"
            + "".join(
                f"{k / 100:.2f}\tMar  1, 2026 12:00:{k / 100:05.2f} UTC\t1.0.0.1\t1.0.0.2\t900\n" for k in range(200)
            ),
        ),
    ],
    ids=["mahimahi", "tshark"],
)
def test_a_logs_own_date_wins(tmp_path, name, content):
    when, by, told = dated(tmp_path, name, content)
    assert (when[:22], by) == ("2026-03-01T12:00:01.99", "log") and "the date in the log" in told


def test_an_archives_member_has_its_own_date(tmp_path):
    began = time.strftime("%Y-%m-%d", time.gmtime(time.time() - 5))
    assert began <= dated(tmp_path, "old.zip", zipped({"t.csv": TABLE}), 10**9)[0]


def test_a_saved_result_records_its_inputs_options_version_and_date(tmp_path):
    os.utime(write(tmp_path, {"t.csv": TABLE}) / "t.csv", (EPOCH_S, EPOCH_S))
    run("analyze", "t.csv", "--window", "1s", "--estimator", "pathload", "--start", "0.5s", "--out", "out")
    saved = json.loads((tmp_path / "out/result.json").read_text())
    assert saved["version"] == run("--version").stdout.split()[1]
    assert saved["inputs"] == [
        {"name": "t.csv", "side": "receiver", "format": "CSV of probes", "size_bytes": len(TABLE)}
    ]
    assert saved["options"] == {"estimators": ["pathload"], "window": 1, "start": "0.5s"}
    assert saved["date"] == {"by": "file", "offset_ns": EPOCH_NS - 2_995_000_000}
    assert "2027-01-15T08:00:00.000Z" in run("export", "out", "--format", "csv").stdout
    page = (tmp_path / "out/report.html").read_text()
    assert all(words in page for words in ("--estimator pathload --window 1s --start 0.5s", "t.csv", "last written"))
