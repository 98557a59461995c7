"""Each function against the command that does the same."""

import io
import json
import pickle
import re
import subprocess
import sys

import altair as alt
import polars as pl
import pytest
import vl_convert
from polars.testing import assert_frame_equal

import bwtrace
from bwtrace.output.notebook import _CHARTS
from tests.batch.traces import capture, link_records, small_result, sweep, write
from tests.support import ROOT, SWEEP, run

SCENARIO = {"link": [{"capacity": "10M", "cross": {"kind": "cbr", "rate": "4M"}}], "probes": {"repeats": 1}}


def test_the_manuals_page_runs_from_top_to_bottom(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.DOTALL)
    names = {}
    exec("\n".join(blocks).replace('"sample_traces', f'r"{ROOT}/sample_traces'), names)
    assert "Rate in / rate out" in (tmp_path / "curve.svg").read_text()
    errors = names["errors"]
    assert len(errors) == 6 and all(abs(errors[delay, "slope-line"]) < 0.15 for delay in ("0", "500us"))
    assert abs(errors["0", "pathload"]) < 0.15


def test_the_stages_give_the_results_tables():
    result = bwtrace.analyze(SWEEP)
    evidence = bwtrace.stage(bwtrace.read_probes(SWEEP), capacity="50M")
    for name in ("trains", "dispersions", "curves"):
        assert_frame_equal(getattr(evidence, name), result.tables[name].filter(path=0), rel_tol=1e-3)
    assert evidence.trends["verdict"].equals(result.tables["trends"].filter(path=0)["verdict"])
    assert evidence.timeline["lost"].sum() == evidence.probes["lost"].sum() == result.paths[0].lost
    assert evidence.capacity_bps == 50e6 and len(repr(evidence)) < 200
    assert {type(value) for value in vars(evidence).values()} == {pl.DataFrame, float}


def test_simulate_and_replay_are_the_commands(tmp_path):
    toml = '[[link]]\ncapacity = "10M"\ncross = {kind = "cbr", rate = "4M"}\n[probes]\nrepeats = 1\n'
    run("simulate", write(tmp_path, {"s.toml": toml}) / "s.toml", "-o", tmp_path)
    simulation = bwtrace.simulate(SCENARIO)
    assert simulation.truth == json.loads((tmp_path / "truth.json").read_text())
    assert_frame_equal(bwtrace.simulate(tmp_path / "s.toml").probes, simulation.probes)
    assert repr(simulation) == "<Simulation of 4,000 probes, with 6.00 Mb/s of 10.0 Mb/s available>"
    ends = tmp_path / "receiver.pcap", "--sent", tmp_path / "sender.pcap"
    run("replay", *ends, "--delay", "5ms", "--frames", 3, "-o", tmp_path / "behind.parquet")
    behind = bwtrace.replay(simulation.probes, "5ms", frames=3)
    assert behind["recv_ns"].equals(pl.read_parquet(tmp_path / "behind.parquet")["recv_ns"])
    assert behind["recv_ns"].n_unique() < 0.6 * behind.height
    with pytest.warns(UserWarning, match="sender-side"):
        bwtrace.replay(simulation.probes, side="both")


def test_predict_is_the_command(tmp_path, monkeypatch):
    monkeypatch.setattr("bwtrace.jobs.prediction._OWN_PATTERNS", {"back-to-back": ("capprobe",)})
    file = write(tmp_path, {"load.pcap": capture(link_records()[0])}) / "load.pcap"
    printed = run("predict", file, "--capacity", "20M", "--size", 1000, "--error", "10%", "--json").stdout
    assert bwtrace.predict(file, 20e6, size=1000, error=0.1) == json.loads(printed)


@pytest.mark.slow
def test_a_script_with_no_guard_analyses_a_folder_with_its_own_method(tmp_path):
    script = """
import sys, bwtrace
print("started")
rate = float(sys.argv[1])
rows = bwtrace.analyze_folder("in", "set", estimators=bwtrace.Estimator("mine", lambda _: rate), jobs=1)
assert rows.equals(bwtrace.read_dataset("set"))
print(rows.filter(estimator="mine")["value_bps"].item(), rows["failure"].count())
"""
    write(tmp_path, {"in/a.pcap": sweep(), "in/bad.pcap": "junk", "script.py": script})
    for rate in ("5.0", "7.0"):
        done = subprocess.run([sys.executable, "script.py", rate], cwd=tmp_path, capture_output=True, text=True)
        assert done.stdout.split() == ["started", rate, "1"]
        assert "UserWarning: bad.pcap: is not a capture" in done.stderr


@pytest.mark.slow
def test_every_plot_of_the_report_is_a_chart_that_draws():
    coalesced = bwtrace.analyze(bwtrace.replay(bwtrace.simulate(SCENARIO).probes, "5ms"))
    hops = {"link": [{"capacity": "20M"}, *SCENARIO["link"]], "probes": {"pattern": "envelope", "repeats": 6}}
    special = {"coalescence": coalesced, "hops": bwtrace.analyze(bwtrace.simulate(hops).probes)}
    swept = bwtrace.analyze(SWEEP, window="4s")
    titles = [
        "Over time",
        "Response curve",
        "One-way delay by train",
        "Dispersion",
        "Estimators: available bandwidth",
        "Estimators: capacity",
        "Hops",
        "Interrupt coalescence",
    ]
    for name, title in zip(_CHARTS, titles, strict=True):
        chart = special.get(name, swept).chart(name)
        assert isinstance(chart, alt.TopLevelMixin)
        drawn = vl_convert.vegalite_to_svg(chart.properties(background="ivory").to_dict())
        assert title in drawn and drawn.count("role-mark") >= 1
    together = (swept.chart("response-curve") | swept.chart("dispersion")).to_dict()
    marks = f"available {swept.paths[0].available.value_bps / 1e6:.1f}", "capacity 50.1"
    assert all(words in vl_convert.vegalite_to_svg(together) for words in marks)
    assert "lost" in vl_convert.vegalite_to_svg(swept.chart("over-time").to_dict())


def test_a_result_shows_as_a_short_summary_and_as_harmless_html():
    assert repr(small_result()).splitlines()[1].startswith("  Available bandwidth: 6.0")
    assert len(repr(small_result())) < 500 and repr(small_result().paths[0]) == repr(small_result())
    named = small_result().tables["probes"].with_columns(src=pl.lit("<script>\x1b"))
    result = pickle.loads(pickle.dumps(bwtrace.analyze(named)))
    assert "&lt;script&gt;\\x1b" in result._repr_html_() and "<script" not in result._repr_html_()
    assert "pathload" in result._repr_html_() and "\x1b" not in repr(result)
    assert "no path" in repr(bwtrace.analyze(io.BytesIO(capture([]))))


def test_an_answer_with_windows_does_not_advise_them():
    steps = {"shape": "steps", "to": "7M", "every": "14s"}
    scenario = {"link": [{"capacity": "10M", "cross": {"kind": "cbr", "rate": "2M", "change": steps}}]}
    probes = bwtrace.simulate(scenario | {"probes": {"length": 100, "repeats": 2, "pause": "0.3s"}}).probes
    without, beside = (bwtrace.analyze(probes, window=window).paths[0].available.reason for window in (None, "4s"))
    assert without.endswith("--window shows how") and beside.endswith("as its windows show")
