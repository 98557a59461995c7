import json
import re
import sys
import tomllib

import polars as pl
import pytest

from bwtrace.model.scenario_grid import runs
from bwtrace.output.answers import ANSWERS
from bwtrace.output.comparing.sweeps import sweeps
from tests.batch.servers import eventually, running
from tests.batch.traces import write
from tests.output.report.browser import chromium, opened
from tests.support import ROOT, SAMPLES, needs, run

pytestmark = pytest.mark.usefixtures("here")
SCENARIO = """
seed = {seeds}
[[link]]
capacity = "10M"
cross = {{ kind = "cbr", rate = {loads} }}
[probes]
length = {length}
repeats = 1
[receiver]
coalescence = {{ delay = [0, "3ms"] }}
"""


def scenario(folder, seeds=1, loads='["6M", "3M"]', length=60):
    write(folder, {"s.toml": SCENARIO.format(seeds=seeds, loads=loads, length=length)})


def grid(text):
    return runs("s.toml", tomllib.loads(text))


def test_every_combination_has_its_truth_and_every_method_its_error(tmp_path):
    scenario(tmp_path)
    done = run("compare", "s.toml")
    rows = pl.read_parquet("s-results").filter(metric="available")
    own = rows.filter(headline=True).select("settings", "truth_bps", "error").rows()
    assert len(own) == 4
    for settings, truth_bps, error in own:
        assert truth_bps == pytest.approx(10e6 - json.loads(settings)["link[1].cross.rate"], rel=0.002)
        assert abs(error) < 0.1
    assert not rows["reason"].str.starts_with("set aside").any()
    assert re.search(r"against link\[1\]\.cross\.rate.*\n +Method +3\.00 Mb/s +6\.00 Mb/s\n +bwtrace", done.stdout)
    assert re.search(r"against receiver\.coalescence\.delay.*\n +Method +0 +3 ms", done.stdout)


@needs("chromium")
@pytest.mark.slow
def test_the_report_plots_the_error_against_each_swept_value(tmp_path):
    scenario(tmp_path)
    run("compare", "s.toml", "-o", "set")
    run("report", "set")
    with chromium() as browser, opened(browser, tmp_path / "report.html") as page:
        for key, label in (("link[1].cross.rate", "6.00 Mb/s"), ("receiver.coalescence.delay", "3 ms")):
            plot = page.locator("figure", has_text=f"Available bandwidth: error against {key}").locator("svg")
            assert label in plot.text_content() and "pathload" in plot.text_content()


def test_a_new_value_adds_runs_and_any_other_change_replaces_them(tmp_path):
    def counts(**values):
        scenario(tmp_path, **values)
        told = run("compare", "s.toml", "-o", "set", "--estimator", "pathload").stderr.splitlines()[-1]
        return *map(int, re.findall(r"\d+", told)[:2]), len(list((tmp_path / "set").iterdir()))

    assert counts(loads='["3M"]') == (2, 0, 2)
    assert counts(loads='["3M", "6M", "6Mbps"]') == (2, 2, 4)
    assert counts(loads='["6M"]') == (0, 2, 4)
    assert counts(loads='["6M"]', length=50) == (2, 0, 2)


@pytest.mark.slow
def test_a_killed_run_resumes(tmp_path):
    scenario(tmp_path, seeds=[1, 2, 3])
    with running(sys.executable, "-c", "from bwtrace.cli.app import main; main()", "compare", "s.toml", "--jobs", 1):
        eventually(lambda: list(tmp_path.glob("s-results/*.parquet")))
    analysed, unchanged, failed = map(int, re.findall(r"\d+", run("compare", "s.toml").stderr.splitlines()[-1]))
    assert 0 < unchanged < 12 == analysed + unchanged and not failed


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            '[[link]]\ncapacity = ["1M", "2M"]\ncross = {rait = ["1M"]}',
            "link[1].cross[1].rait: unknown key (did you mean rate?)",
        ),
        ('seeds = [1, 2]\n[[link]]\ncapacity = "1M"', "seeds: unknown key"),
        ('[[link]]\ncapacity = ["1M", "2M", "fast"]', "'fast' is not a rate"),
        ("[[link]]\ncapacity = []", "link[1].capacity: is an empty list"),
        ('[[link]]\ncapacity = "1M"\ncross = {kind = "replay", file = ["none.pcap"]}', "none.pcap: no such file"),
        (f'seed = {[*range(400)]}\n[[link]]\ncapacity = "1M"\nqueue = {[*range(400)]}', "160,000 combinations"),
    ],
    ids=range(6),
)
def test_a_mistake_is_refused_before_anything_runs(tmp_path, text, words):
    write(tmp_path, {"s.toml": text})
    done = run("compare", "s.toml")
    assert done.exit_code == 1 and words in done.stderr and not (tmp_path / "s-results").exists()


def test_a_run_that_is_too_large_fails_alone(tmp_path):
    write(tmp_path, {"s.toml": '[[link]]\ncapacity = "10M"\n[probes]\nrepeats = 1\npause = ["10ms", "10h"]'})
    done = run("compare", "s.toml")
    assert done.exit_code == 1 and "pause=10h: the probes would take" in done.stderr and "1 analysed" in done.stderr


def test_a_key_that_takes_a_list_is_swept_by_a_list_of_lists():
    link = (
        '[[link]]\ncapacity = "10M"\ncross = [{rate = "1M", sizes = %s}, {rate = ["1M", "2M"]}]\n[probes]\nrates = %s'
    )
    assert [run.settings for run in grid(link % ([40, 1500], ["1M", "2M"]))] == [
        {"link[1].cross[2].rate": 1e6},
        {"link[1].cross[2].rate": 2e6},
    ]
    swept = grid(link % ('["mix", 1500]', [["1M"], ["2M", "3M"]]))
    assert len(swept) == 8 and swept[-1].scenario.probes.rates == [2e6, 3e6]
    assert swept[-1].name == "link[1].cross[1].sizes=1500, link[1].cross[2].rate=2M, probes.rates=[2M 3M]"


def test_the_sample_and_the_manuals_scenario_are_valid():
    manual = (ROOT / "docs/comparing.md").read_text("utf-8")
    assert len(grid(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])) == 12
    assert len(grid((SAMPLES / "comparisons/load-and-coalescence.toml").read_text())) == 18


def test_a_swept_error_is_the_median_of_a_method_that_mostly_answers():
    errors = {(100, "often"): [0.1, -0.3, None], (20, "often"): [0.01, 0.02, -0.06], (20, "seldom"): [0.0, None, None]}
    rows = [
        {"source": f"{length} {seed}", "settings": json.dumps({"seed": seed, "probes.length": length})}
        | {"estimator": method, "error": error, "experiment": "e", "metric": "available", "headline": False}
        for (length, method), own in errors.items()
        for seed, error in enumerate(own)
    ]
    (sweep,) = sweeps(ANSWERS.conform(pl.DataFrame(rows).with_columns(truth_bps=1.0)))
    assert (sweep.key, sweep.values, sweep.rows()) == ("probes.length", ["20", "100"], [("often", "2.0%", "20.0%")])
