import json

import pytest

import bwtrace
from bwtrace.batch.job import Options
from bwtrace.batch.run import run_batch
from bwtrace.dataset import contents
from tests.batch.traces import PROBER, capture, experiment, in_this_process, link_records, write, zipped
from tests.support import SHARED, needs_shared

TRACE = "exp/logs/tbdelay0/local/logs/trace_node-a-link0"


@pytest.fixture
def available(tmp_path, monkeypatch):
    in_this_process(monkeypatch)

    def analysed(files, name="in", **options):
        summary = run_batch(write(tmp_path / name, files), tmp_path / f"{name}.set", Options(**options))
        assert not summary.failures
        return contents.answers(tmp_path / f"{name}.set").filter(headline=True, metric="available")

    return analysed


def test_cross_traffic_between_the_same_hosts_gives_the_truth_and_is_not_probes(available):
    whole, *windows = available(experiment(loader=PROBER), window_s=3.0).to_dicts()
    assert (whole["experiment"], whole["link"], whole["node"]) == ("exp", "link0", "node-a")
    assert [row["truth_bps"] for row in (whole, *windows)] == pytest.approx([6e6] * 3, rel=0.002)
    assert whole["value_bps"] == pytest.approx(6e6, rel=0.02)
    assert whole["error"] == pytest.approx(whole["value_bps"] / whole["truth_bps"] - 1)


def test_overlapping_snapshots_in_an_archive_equal_the_whole(available):
    files = experiment()
    whole = available(files, "whole")
    for side, records in zip(("recv", "xmit"), link_records(), strict=True):
        files[f"{TRACE}.{side}"] = capture(records[:700])
        files |= {f"{TRACE}.{side}.{k}": capture(part) for k, part in enumerate([records[:1500], [], records[1500:]])}
    parts = available({"exp.0.zip": zipped(files)}, "parts")
    assert parts.drop("source", "experiment").equals(whole.drop("source", "experiment"))


def test_end_node_shaping_leaves_only_xmit(available):
    files = experiment()
    del files[f"{TRACE}.recv"]
    (row,) = available(files).to_dicts()
    assert (row["value_bps"], row["truth_bps"]) == pytest.approx((6e6, 6e6), rel=0.02)


@pytest.mark.parametrize("probes", ["9", "10.0.0.3"])
def test_the_user_may_name_the_probes(available, probes):
    assert available(experiment(), probes=(probes,))["src"].to_list() == ["10.0.0.3"]


@needs_shared
def test_recorded_experiments_meet_their_truth(tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    folder = SHARED / "traces" / "emulab"
    assert not run_batch(folder, tmp_path, Options()).failures
    rows = contents.answers(tmp_path).filter(headline=True, metric="available").to_dicts()
    assert [row["experiment"] for row in rows] == sorted(file.parent.name for file in folder.glob("*/truth.json"))
    for row in rows:
        truth = json.loads((folder / row["experiment"] / "truth.json").read_text())
        assert row["src"] == truth["src"]
        assert row["value_bps"] == pytest.approx(truth["available_bps"], rel=0.08)
        assert row["truth_bps"] == pytest.approx(truth["available_bps"], rel=0.03)


def test_one_by_one_a_links_files_give_one_answer_and_the_send_side_none(tmp_path):
    trace = write(tmp_path, experiment()) / TRACE
    (path,) = bwtrace.analyze(f"{trace}.xmit", sent=f"{trace}.recv").paths
    assert path.available.value_bps == pytest.approx(6e6, rel=0.02)
    assert bwtrace.analyze(f"{trace}.xmit", sent=f"{trace}.recv", src="10.0.0.3").paths[0].src == "10.0.0.3"
    (alone,) = bwtrace.analyze(f"{trace}.recv").paths
    assert (alone.timing, alone.available.kind, alone.capacity.kind) == ("sender", "unknown", "unknown")
    assert ".xmit" in alone.available.reason
