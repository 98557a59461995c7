import json
import shutil

import jsonschema
import polars as pl
import pytest
from pytest import approx

import bwtrace
from bwtrace.estimators.registry import ESTIMATORS
from bwtrace.tables.schemas import TABLES
from tests.support import ROOT, SAMPLES, SWEEP, covers, run


@pytest.mark.parametrize("file", sorted(SAMPLES.glob("*/truth.json")), ids=lambda file: file.parent.name)
def test_the_samples_give_their_truth_in_the_published_form(file, monkeypatch):
    monkeypatch.chdir(file.parent)
    truth = json.loads(file.read_text())
    answer = json.loads(run("analyze", *truth["args"], "--json").stdout)
    jsonschema.validate(answer, json.loads((ROOT / "schemas" / "result.schema.json").read_text()))
    path = answer["paths"][0]
    assert (path["src"], path["bottleneck"]["kind"]) == (truth["src"], truth.get("link", "fifo"))
    for metric in ("available", "capacity", "tight_capacity"):
        assert path[metric]["value_bps"] == approx(truth[f"{metric}_bps"], rel=0.05)
        assert path[metric]["low_bps"] <= truth[f"{metric}_bps"] <= path[metric]["high_bps"]


def test_python_gives_the_same_result_with_its_tables():
    result = bwtrace.analyze(SWEEP)
    assert result.to_dict() == json.loads(run("analyze", SWEEP, "--json").stdout)
    assert covers(result.paths[0].available, 20e6)
    assert {name: frame.schema for name, frame in result.tables.items()} == {t.name: t.empty().schema for t in TABLES}
    assert [name for name, frame in result.tables.items() if not frame.height] == ["events"]


@pytest.mark.parametrize("table", ["probes", "packets"])
def test_saved_tables_give_the_same_answer_again(tmp_path, table):
    assert run("analyze", SWEEP, "--out", tmp_path).exit_code == 0
    saved = json.loads((tmp_path / "result.json").read_text())["paths"][0]
    assert pl.read_parquet(tmp_path / "estimates.parquet")["value_bps"][0] == saved["available"]["value_bps"]
    again = bwtrace.analyze(tmp_path / f"{table}.parquet").to_dict()["paths"][0]
    assert (again["available"], again["lost"]) == (saved["available"], saved["lost"])
    refused = run("analyze", tmp_path / f"{table}.parquet", "--out", tmp_path)
    assert refused.exit_code == 2 and "overwritten" in refused.stderr


def test_an_estimator_that_the_trace_cannot_feed_says_what_it_needs():
    shown = run("analyze", SWEEP, "--estimator", "pathchirp", "--estimator", "ptr")
    assert shown.exit_code == 0
    assert "needs chirps; this trace has rate sweep" in shown.stdout
    assert "moseab" not in shown.stdout


def test_a_method_that_disagrees_is_explained():
    path = bwtrace.analyze(SWEEP).paths[0]
    off = {a.estimator for a in path.estimates if a.value_bps and a.metric == "tight_capacity" and a.value_bps < 40e6}
    assert off and all(any(note.startswith(name) for note in path.notes) for name in off)


def test_estimators_lists_every_method():
    names = [line.split()[0] for line in run("estimators").stdout.splitlines() if line[:1].islower()]
    assert names == [method.name for method in ESTIMATORS]


@pytest.mark.parametrize(
    "option", [("--estimator", "nope"), ("--capacity", "fast"), ("--window", "8"), ("--window", "1ms")]
)
def test_bad_usage_is_one_line_and_exit_2(option):
    refused = run("analyze", SWEEP, *option)
    assert (refused.exit_code, refused.stdout, refused.stderr.count("\n")) == (2, "", 1)


def test_an_output_that_cannot_be_written_still_leaves_the_answer(tmp_path):
    shutil.copy(SWEEP, tmp_path / "file")
    refused = run("analyze", SWEEP, "--out", tmp_path / "file" / "folder")
    assert refused.exit_code == 1 and "cannot be written" in refused.stderr
    assert "Available bandwidth" in refused.stdout


def test_host_names_stay_text(tmp_path):
    rows = "".join(f'"[red]a\x1b[2J","b; rm -rf ~",1500,{k / 100},{k / 100 + 0.01}\n' for k in range(50))
    (tmp_path / "probes.csv").write_text("src,dst,size,send_time,recv_time\n" + rows)
    shown = run("analyze", tmp_path / "probes.csv").stdout
    assert shown.startswith("[red]a\\x1b[2J → b; rm -rf ~\n")
    assert shown.count("rm -rf") == 1 and " HOST" in shown
