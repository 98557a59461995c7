import json
from xml.etree import ElementTree

import altair as alt
import numpy as np
import polars as pl
import pytest

from bwtrace.batch.job import Options
from bwtrace.batch.run import run_batch
from bwtrace.dataset import contents
from bwtrace.dataset.folder import append_result
from bwtrace.jobs.analysis import result_of
from bwtrace.output.answers import answers_of
from bwtrace.output.report import page as report
from bwtrace.output.report.charts import specifications
from bwtrace.output.report.digest import digest_of
from bwtrace.timing.paths import TimedPath
from tests.batch.traces import experiment, in_this_process, small_result, sweep, write
from tests.output.report.browser import chromium, opened, wait_for_plots
from tests.support import ROOT, link, needs, simulated

HOSTILE = "<img src=x onerror=alert(1)>'\"{{7*7}}<!--<script>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


def saved(folder, html):
    return write(folder, {"report.html": html}) / "report.html"


def simulation(probes, **keys):
    evidence, _ = simulated([link("20M", "4M", "cbr"), link("10M", "4M", "cbr")], probes, **keys)
    return result_of([TimedPath("a", "b", "two-captures", evidence.whole.probes, None)], [])


def plots(page):
    """Each drawn plot's count of marks, by title."""
    figures = page.locator("figure:has(svg)").all()
    return {f.locator("h3").inner_text(): f.locator("g.role-mark > *").count() for f in figures}


@needs("chromium")
def test_the_answer_comes_first_and_the_plots_are_drawn_offline(browser, tmp_path):
    name = f"</script>{HOSTILE}"
    with opened(browser, saved(tmp_path, report.result_page(small_result("3s"), name))) as page:
        heading, answer = page.inner_text("body").replace("\n\n", "\n").splitlines()[:2]
        assert heading == f"bwtrace · {name}"
        assert answer.startswith("The path from 10.0.0.1 to 10.0.0.2 has about 6.0")
        drawn = plots(page)
        assert list(drawn) == [
            "Response curve", "One-way delay by train", "Dispersion", "Estimators: available bandwidth",
            "Estimators: capacity", "Over time", "Interrupt coalescence",
        ]  # fmt: skip
        assert min(drawn.values()) >= 2
        with page.expect_download() as download:
            page.get_by_text("Save as SVG").first.click()
        assert download.value.suggested_filename == "response-curve.svg"
        assert "Rate in / rate out" in ElementTree.parse(download.value.path()).getroot().itertext()


@needs("chromium")
def test_hops_and_coalescence(browser, tmp_path):
    with opened(browser, saved(tmp_path, report.result_page(simulation({"pattern": "envelope"}), "e"))) as page:
        assert plots(page)["Hops"] >= 2
    coalesced = simulation({"repeats": 1}, receiver={"coalescence": {"delay": "2ms"}})
    with opened(browser, saved(tmp_path, report.result_page(coalesced, "c"))) as page:
        assert "card waits" in page.locator("figure", has_text="Interrupt coalescence").text_content()


@needs("chromium")
def test_a_batch_sorts_by_number_and_unfolds_a_trace(browser, tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    files = experiment(HOSTILE, load_bps=3e6) | {"z.pcap": sweep(), f"{HOSTILE}.pcap": "junk"}
    run_batch(write(tmp_path / "in", files), tmp_path / "set", Options())
    with opened(browser, saved(tmp_path, report.page(*contents.answers_and_digests(tmp_path / "set")))) as page:
        assert list(plots(page)) == ["Estimate against truth"]
        assert page.inner_text(".failures").startswith(f"{HOSTILE}.pcap: is not a capture")
        page.locator(".mark-symbol.role-mark path").first.hover(force=True)
        assert HOSTILE in page.locator("#vg-tooltip-element").text_content()
        for column, first in (("Available", "z.pcap"), ("Available", HOSTILE), ("Error", HOSTILE), ("Error", HOSTILE)):
            page.get_by_role("button", name=column).click()
            assert page.locator("#overview td").first.inner_text().startswith(first)
        page.get_by_role("link", name="z.pcap").click()
        wait_for_plots(page)
        assert "Response curve" in plots(page)


@needs("chromium")
def test_the_plots_of_stored_datasets_are_still_drawn(browser, tmp_path):
    html = report.page(*contents.answers_and_digests(ROOT / "tests/data/dataset-1"))
    with opened(browser, saved(tmp_path, html)) as page:
        page.locator("#overview a").first.click()
        wait_for_plots(page)
        assert len(plots(page)) == 8


@needs("chromium")
def test_bounds_are_drawn_as_arrowheads_and_never_as_dots(browser, tmp_path):
    result = small_result("3s")
    bounded = answers_of(result, "b").with_columns(kind=pl.lit("bounds"), value_bps=None, high_bps=None)
    with opened(browser, saved(tmp_path, report.page(bounded, {"b": digest_of(result)}))) as page:
        figure = page.locator("figure", has_text="Over time")
        assert figure.locator("[aria-roledescription=point]").count() == 2
        assert figure.locator("[aria-roledescription=circle]").count() == 0
        assert "Available (bit/s)" in figure.locator("svg").text_content()


def test_the_charts_are_valid_vega_lite():
    for chart in specifications().values():
        alt.LayerChart.validate(chart)
    assert len(specifications()) == 8


def test_the_fit_runs_through_the_fluid_curve():
    fit = digest_of(small_result())["paths"][0]["plots"]["fit"]
    fluid = 1 + np.maximum(np.array(fit["rate_bps"]) - 6e6, 0) / 10e6
    assert fit["ratio"] == pytest.approx(fluid, abs=0.01)
    assert fit["low"][-1] < fit["ratio"][-1] < fit["high"][-1]


def test_a_monitor_shows_every_measurement(tmp_path):
    for _ in range(3):
        append_result(tmp_path, small_result(), "host")
    html = report.page(*contents.answers_and_digests(tmp_path))
    series = json.loads(html.split("<h3>Over time</h3>")[1].split(">", 1)[1].split("</script>")[0])["data"]["series"]
    assert len(set(series["time"])) == 3 and html.count('class="verdict"') == 1


def test_a_long_trace_has_a_small_digest():
    result = simulation({"length": 3000, "repeats": 4})
    assert result.paths[0].packets > 100_000
    assert len(json.dumps(digest_of(result))) < 60_000


def test_a_large_batch_stays_under_five_megabytes_and_says_what_it_left_out():
    one, digest = answers_of(small_result(), ""), digest_of(small_result())
    names = pl.DataFrame({"source": [f"{'run/' * 30}{k}.pcap" for k in range(5000)]})
    html = report.page(one.drop("source").join(names, how="cross"), dict.fromkeys(names["source"], digest))
    assert len(html.encode()) < 5e6
    assert "of 5,000;" in html and "have plots" in html


@needs("chromium")
def test_each_command_of_the_advice_has_its_own_line(browser, tmp_path):
    result = simulation({"rates": ["1M", "2M", "3M"]})
    with opened(browser, saved(tmp_path, report.result_page(result, "idle"))) as page:
        assert "bwtrace listen" in [line.strip() for line in page.locator(".advice").first.inner_text().splitlines()]
