import json

import polars as pl
import pytest

from bwtrace.output.answers import ANSWERS
from bwtrace.output.comparing.method_errors import rankings
from bwtrace.output.report.figures.of_truth import error_figure
from tests.batch.traces import sweep, write
from tests.support import run

pytestmark = pytest.mark.usefixtures("here")


def simulate(folder, name, cross):
    write(folder, {"s.toml": f'[[link]]\ncapacity = "10M"\ncross = {cross}\n[probes]\nrepeats = 2\n'})
    assert run("simulate", "s.toml", "-o", f"in/{name}").exit_code == 0
    return json.loads((folder / "in" / name / "truth.json").read_text())


def test_simulations_are_compared_with_their_truth_method_by_method(tmp_path):
    truths = [simulate(tmp_path, f"{load}M", f'{{kind = "cbr", rate = "{load}M"}}') for load in (3, 6)]
    printed = run("batch", "in", "-o", "set").stdout
    rows = pl.read_parquet("set").filter(headline=True).sort("source")
    for metric in ("available", "capacity", "tight_capacity"):
        assert rows.filter(metric=metric)["truth_bps"].to_list() == [truth[f"{metric}_bps"] for truth in truths]
    assert set(rows["truth_from"]) == {"truth.json"}
    table = printed.partition("Available bandwidth: each method's error over 2 traces")[2].split("\n\n")[0]
    methods = {line.split()[0]: line.split()[1:] for line in table.splitlines()[2:]}
    worst = rows.filter(metric="available")["error"].abs().max()
    assert (methods["bwtrace"][0], methods["bwtrace"][5]) == ("2", f"{worst:.1%}") and "pathload" in methods
    assert len(run("export", "set", "--format", "prometheus").stdout.split("\nbwtrace_available_truth")) == 3


def test_windows_get_the_truth_of_their_seconds(tmp_path):
    by_second = [[1_800_000_000 + k, rate] for k, rate in enumerate([1e6, 3e6, 5e6, 5e6, 8e6])]
    truth = {"args": ["a.pcap"], "available_bps": 4e6, "available_by_second": by_second}
    write(tmp_path / "in", {"a.pcap": sweep(), "other.pcap": sweep(), "truth.json": json.dumps(truth)})
    run("batch", "in", "-o", "set", "--window", "2s")
    rows = pl.read_parquet("set").filter(headline=True, metric="available")
    assert rows.filter(source="a.pcap")["truth_bps"].to_list() == [4e6, 2e6, 5e6, 8e6]
    assert rows.filter(source="other.pcap")["truth_bps"].count() == 0


@pytest.mark.parametrize(
    ("content", "warned"),
    [("{}", False), ("[1]", False), ('{"args": ["a.pc', True), ('{"args": ["a.pcap"], "available_bps": -1}', True)],
)
def test_a_truth_that_cannot_be_used_costs_no_answer_and_a_mended_one_is_read(tmp_path, content, warned):
    write(tmp_path / "in", {"a.pcap": sweep(), "truth.json": content})
    done = run("batch", "in", "-o", "set")
    assert (done.exit_code, "truth.json: is damaged" in done.stderr, "Truth" in done.stdout) == (0, warned, False)
    write(tmp_path / "in", {"truth.json": '{"args": ["a.pcap"], "available_bps": 6e6}'.encode("utf-16")})
    assert "Truth" in run("batch", "in", "-o", "set").stdout


def test_the_table_and_the_distribution():
    errors = {None: [0.01, -0.04, None], "far": [0.3, -0.15, 2.0], "near": [0.03, None, None], "mute": [None] * 3}
    rows = [
        {"source": str(trace), "headline": not method, "estimator": method, "error": error}
        for method, own in errors.items()
        for trace, error in enumerate(own)
    ]
    answers = ANSWERS.conform(pl.DataFrame(rows).with_columns(metric=pl.lit("available"), truth_bps=1.0))
    (compared,) = rankings(answers)
    assert compared.rows() == [
        ("bwtrace", "2 of 3", "-1.5%", "2.5%", "4.0%", "33%", "67%", "67%", "67%", "67%"),
        ("far", "3 of 3", "+30.0%", "30.0%", "200.0%", "0%", "0%", "0%", "33%", "67%"),
        ("near", "1 of 3", "+3.0%", "3.0%", "3.0%", "0%", "33%", "33%", "33%", "33%"),
    ]
    far = pl.DataFrame(error_figure(compared, ["far", "near"]).data["methods"]).filter(method="far")
    assert far.select("error", "share").rows() == [(0.001, 0), (0.15, 0.3333), (0.3, 0.6667), (1, 0.6667)]
