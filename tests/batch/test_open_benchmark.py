"""`compare` with searches, trackers and their cost, as a command and from Python."""

import re
import sys

import numpy as np
import polars as pl
import pytest
from pytest import approx

import bwtrace
from bwtrace.output.comparing.tracking import lag_s
from tests.batch.traces import write
from tests.output.report.browser import chromium, opened
from tests.support import ROOT, SAMPLES, link, needs, run

pytestmark = pytest.mark.usefixtures("here")
LINK = '[[link]]\ncapacity = "10M"\ncross = {kind = "cbr", rate = "4M", sizes = 500}\n'
SEARCHES = {"link": [link("10M", "4M", "cbr", sizes=500)], "probes": {"search": ["moseab", "bart"]}}


def judged(found):
    return set(found.errors.filter(metric="available").select("method", "probing").rows())


def test_a_method_is_judged_on_its_own_probes_unless_asked_otherwise(tmp_path):
    mine = bwtrace.Estimator("mine", lambda _: 6e6)
    found, anywhere = bwtrace.compare(SEARCHES, "set", estimators=mine), ("bwtrace", "mine")
    own = {("moseab", "moseab"), ("bart", "bart")}
    assert judged(found) == own | {(method, search) for method in anywhere for search in ("moseab", "bart")}
    assert found.answers.filter(method="moseab", probing="bart", metric="available")["own_probes"].item() is False
    searched = bwtrace.simulate(SEARCHES | {"probes": {"search": "moseab"}}).truth
    moseab = found.errors.filter(method="moseab", metric="available").row(0, named=True)
    assert moseab["value_bps"] == searched["search"]["estimates"][0]["value_bps"]
    assert [moseab[f"cost_{name}"] for name in ("bytes", "packets", "s")] == list(searched["cost"].values())
    assert run("report", "set").exit_code == 0
    assert re.search(
        r"<td>moseab<td>1 of 1<td>.*<td>mine<td>2 of 2|<td>mine<td>2 of 2.*<td>moseab<td>1 of 1",
        (tmp_path / "report.html").read_text(),
    )
    assert ("topp", "bart") in judged(bwtrace.compare(SEARCHES, estimators="topp"))
    assert ("moseab", "bart") in judged(bwtrace.compare(SEARCHES, estimators="moseab", any_probes=True))


def test_settings_are_columns_and_each_chart_draws():
    probes = {"search": "bart", "parameters": {"trains": [10, 20], "pause_s": ["50ms"]}}
    found = bwtrace.compare({"link": [link("10M", ["4M", "6M"], "cbr")], "probes": probes}, estimators="bart")
    keys = ["link[1].cross.rate", "probes.parameters.trains", "probes.parameters.pause_s"]
    rows = found.errors.filter(method="bart", metric="available").sort(keys).select(*keys, "cost_packets").rows()
    assert rows == [(load, trains, 0.05, 17 * (trains + 1)) for load in (4e6, 6e6) for trains in (10, 20)]
    assert found.answers.columns[1:4] == keys and found.tracking.is_empty() and repr(found).endswith("in 4 runs>")
    for name, words in (("error-cdf", "Traces within it"), ("cost", "bart trains=20"), (keys[0], "6.00 Mb/s")):
        assert words in found.chart(name).to_json(validate=False)
    with pytest.raises(
        bwtrace.UsageError, match=r"'tracking' is no plot of this comparison; it has: error-cdf, cost, "
    ):
        found.chart("tracking")
    with pytest.raises(bwtrace.UsageError, match="probes: bart has no parameter 'size_bytes'"):
        bwtrace.compare({"link": [link("1M")], "probes": {"search": "bart", "parameters": {"size_bytes": [1]}}})


def test_a_trackers_error_and_lag_are_against_each_windows_truth():
    def late(windows):
        """Two windows behind."""
        seen = []
        for window in windows:
            seen.append(window.trends.select(pl.col("rate_bps") - 10e6 * pl.col("slope")).to_series().mean())
            yield seen[max(len(seen) - 3, 0)]

    steps = {"shape": "steps", "to": ["6M", "2M"], "every": "6s"}
    scenario = {"link": [link("10M", "2M", "cbr", sizes=500, change=steps)], "receiver": {"offset_s": 100}}
    probes = {"search": "prompt", "every": "1s", "repeats": 18}

    def prompt(prober):
        prober.send(12e6, 60)
        return next(late([prober.evidence()]))

    found = bwtrace.compare(
        scenario | {"probes": probes},
        searches=bwtrace.Search("prompt", prompt),
        estimators=bwtrace.Tracker("late", late),
    )
    truth = found.answers.filter(method="late").drop_nulls("start_s")["truth_bps"]
    assert truth.to_list() == approx(np.repeat([8e6, 4e6, 8e6], 6), rel=0.01)
    scores = {method: rest for method, *rest in found.tracking["method", "estimates", "error", "lag_s"].rows()}
    assert scores["prompt"] == [18, approx(0, abs=0.01), approx(0, abs=0.05)]
    assert scores["late"] == [18, approx((2 * 1 + 2 * 0.5) / 18, abs=0.01), approx(2, abs=0.05)]
    assert "the truth" in found.chart("tracking").to_json(validate=False)


def test_bias_is_no_lag_and_there_is_none_without_a_change_to_follow():
    at_s, noise = np.arange(100.0), np.random.default_rng(0).normal(0, 0.2, 100)
    truth = 5 + 2 * np.sin(at_s / 6)
    assert lag_s(at_s, 3 + 2 * np.sin((at_s - 3.5) / 6) + noise, truth) == approx(3.5, abs=0.3)
    assert lag_s(at_s, np.where(at_s % 3, truth + 1, np.nan), truth) == 0
    assert lag_s(at_s, 5 + noise, truth) is None
    assert lag_s(at_s, 5 + noise / 10, 5 + noise / 10) is None


PLUGIN = """import bwtrace, numpy
print("loading")
def helper(evidence):
    return numpy.linalg.inv([[evidence.probes["recv_ns"][0]]] * 2)
BROKEN = bwtrace.Estimator("broken", lambda evidence: helper(evidence))
IDLE = bwtrace.Search("idle", lambda prober: {}["rate"])
"""


def test_a_failing_plugin_gives_one_warning_with_its_file_and_line(tmp_path):
    scenario = f"seed = [1, 2, 3]\n{LINK}[[probes]]\nrepeats = 1\nlength = 20\n[[probes]]\nsearch = 'idle'"
    write(tmp_path, {"mine.py": PLUGIN, "s.toml": scenario})
    done = run("compare", "s.toml", "--plugin", "mine.py", "--estimator", "topp")
    (broken,), (idle,) = (
        [line for line in done.stderr.splitlines() if name in line] for name in ("broken", "KeyError")
    )
    assert re.search(r"seed=1.* and 2 more: broken failed: LinAlgError.*\(mine\.py, line 4\)$", broken)
    assert re.search(r"and 2 more: the search idle sent no probe.*\(mine\.py, line 6\)$", idle)
    assert done.exit_code == 1 and "3 analysed, 0 unchanged, 3 failed" in done.stderr and "loading" not in done.stdout
    assert re.search(r"sweep repeats=1 length=20 +3 +600 kB +400 ", done.stdout)


def test_a_single_run_shows_the_error_of_a_search_that_imports_its_neighbour(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", [*sys.path])
    search = "import bwtrace, beside\nS = bwtrace.Search('mine', lambda prober: prober.send(1e6).height * beside.SCALE)"
    write(tmp_path, {"s.toml": f"{LINK}[probes]\nsearch = 'mine'", "a/mine.py": search, "a/beside.py": "SCALE = 9e4"})
    assert re.search(r"\n +mine +1 of 1 +\+50\.\d%", run("compare", "s.toml", "--plugin", "a/mine.py").stdout)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "mine.py: no such file"),
        ("x = 1\n", "mine.py: defines no bwtrace.Estimator, Tracker or Search"),
        ("x = 1\ndef (\n", "(mine.py, line 2)"),
        ("\n\nimport nothing_of_that_name\n", "(mine.py, line 3)"),
        ("import bwtrace\nbwtrace.Search('', print)\n", "(mine.py, line 2)"),
    ],
    ids=range(5),
)
def test_a_plugin_file_that_cannot_be_used_is_named(tmp_path, content, words):
    write(tmp_path, {"s.toml": LINK} | ({"mine.py": content} if content else {}))
    done = run("compare", "s.toml", "--plugin", "mine.py")
    assert done.exit_code == 1 and words in done.stderr and not (tmp_path / "s-results").exists()


MANUAL = (ROOT / "docs/comparing.md").read_text("utf-8")


@pytest.mark.slow
def test_the_manual_takes_a_search_and_a_tracker_to_a_figure(tmp_path):
    definitions, use = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    assert (SAMPLES / "comparisons/my_methods.py").read_text().endswith(definitions)
    names = {}
    exec((definitions + use).replace('"sample_traces', f'r"{ROOT}/sample_traces'), names)
    assert all(words in (tmp_path / "tracking.svg").read_text() for words in ("halving", "smoothed", "the truth"))
    tracking = names["found"].tracking
    error, lag = (dict(tracking["method", x].group_by("method").median().rows()) for x in ("error", "lag_s"))
    assert max(error.values()) < 0.25 and lag["smoothed"] > lag["halving"] + 1


@needs("chromium")
@pytest.mark.slow
def test_the_manuals_commands_lead_to_a_page_with_the_lines_and_the_cost(tmp_path):
    (tmp_path / SAMPLES.name).symlink_to(SAMPLES)
    for line in re.findall(r"^bwtrace (.*tracked)$", MANUAL, re.MULTILINE):
        assert run(*line.split()).exit_code == 0
    with chromium() as browser, opened(browser, tmp_path / "report.html") as page:
        for title, words in (
            ("by window (tracking, seed=1)", "smoothed on bart"),
            ("against the bytes sent", "halving"),
        ):
            (figure := page.locator("figure", has_text=title)).scroll_into_view_if_needed()
            assert words in figure.locator("svg").text_content()
